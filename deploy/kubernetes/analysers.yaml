# An analyser uses one core, and holds nothing that another could not take over.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sigwatch-analyser
spec:
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: sigwatch
      app.kubernetes.io/component: analyser
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, fsGroup: 9750, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: analyse
          image: sigwatch:0.1.0
          args: [node, analyse, --hub, "tcp://sigwatch-hub:9752", --key, /keys/pool.key, --device, cpu]
          resources:
            requests: { cpu: "1", memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
          volumeMounts:
            - { name: keys, mountPath: /keys }
            - { name: scratch, mountPath: /var/cache/sigwatch, subPath: cache }
            - { name: scratch, mountPath: /tmp, subPath: tmp }
      volumes:
        - { name: keys, secret: { secretName: sigwatch-worker, defaultMode: 288 } }  # 0440
        - { name: scratch, emptyDir: {} }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: sigwatch-analyser
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: sigwatch-analyser }
  minReplicas: 2
  maxReplicas: 32
  metrics:
    - type: Resource
      resource: { name: cpu, target: { type: Utilization, averageUtilization: 60 } }
