# An analyser on a GPU, which joins the same pool. Its image needs the extra cuda13 and CUDA's libraries.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sigwatch-gpu-analyser
spec:
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: sigwatch
      app.kubernetes.io/component: gpu-analyser
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, fsGroup: 9750, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: analyse
          image: sigwatch:0.1.0-cuda
          args: [node, analyse, --hub, "tcp://sigwatch-hub:9752", --key, /keys/pool.key, --device, cuda]
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 4Gi, nvidia.com/gpu: 1 }
          securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
          volumeMounts:
            - { name: keys, mountPath: /keys }
            - { name: scratch, mountPath: /var/cache/sigwatch, subPath: cache }
            - { name: scratch, mountPath: /tmp, subPath: tmp }
      volumes:
        - { name: keys, secret: { secretName: sigwatch-worker, defaultMode: 288 } }  # 0440
        - { name: scratch, emptyDir: {} }
