# Without this, the publisher retrains models itself.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sigwatch-trainer
spec:
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: sigwatch
      app.kubernetes.io/component: trainer
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, fsGroup: 9750, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: train
          image: sigwatch:0.1.0
          args: [node, train, --hub, "tcp://sigwatch-hub:9752", --key, /keys/pool.key, --device, cpu]
          resources:
            requests: { cpu: 100m, memory: 512Mi }
            limits: { memory: 4Gi }
          securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
          volumeMounts:
            - { name: keys, mountPath: /keys }
            - { name: scratch, mountPath: /var/cache/sigwatch, subPath: cache }
            - { name: scratch, mountPath: /tmp, subPath: tmp }
      volumes:
        - { name: keys, secret: { secretName: sigwatch-worker, defaultMode: 288 } }  # 0440
        - { name: scratch, emptyDir: {} }
