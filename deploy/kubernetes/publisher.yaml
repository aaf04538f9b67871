# The one publisher. docs/hosts.md says how to make the image and the secrets.
apiVersion: v1
kind: ConfigMap
metadata:
  name: sigwatch
data:
  site.toml: |
    hub = "tcp://0.0.0.0:9752"
    listen = "0.0.0.0:9750"

    [sources.garden]
    input = "mic"
    remote = true
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sigwatch-publisher
spec:
  serviceName: sigwatch
  replicas: 1
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: sigwatch
      app.kubernetes.io/component: publisher
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, fsGroup: 9750, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: publisher
          image: sigwatch:0.1.0
          args: [node, publish, /etc/sigwatch/site.toml, --key, /keys/hub.key]
          env:
            - name: SIGWATCH_TOKEN
              valueFrom: { secretKeyRef: { name: sigwatch-publisher, key: token } }
          ports:
            - { name: http, containerPort: 9750 }
            - { name: hub, containerPort: 9752 }
          # Not /healthz: that fails until a sensor delivers, which it cannot while the pod is not ready.
          readinessProbe: { tcpSocket: { port: http } }
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 2Gi }
          securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
          volumeMounts:
            - { name: state, mountPath: /var/lib/sigwatch }
            - { name: config, mountPath: /etc/sigwatch }
            - { name: keys, mountPath: /keys }
            - { name: scratch, mountPath: /var/cache/sigwatch, subPath: cache }
            - { name: scratch, mountPath: /tmp, subPath: tmp }
      volumes:
        - { name: config, configMap: { name: sigwatch } }
        - { name: keys, secret: { secretName: sigwatch-publisher, defaultMode: 288 } }  # 0440
        - { name: scratch, emptyDir: {} }
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 10Gi } }
---
# The page and the metrics, within the cluster.
apiVersion: v1
kind: Service
metadata:
  name: sigwatch
spec:
  selector: { app.kubernetes.io/name: sigwatch, app.kubernetes.io/component: publisher }
  ports:
    - { name: http, port: 9750, targetPort: http }
---
# The hub, for the workers in the cluster and the sensors outside it.
apiVersion: v1
kind: Service
metadata:
  name: sigwatch-hub
spec:
  type: LoadBalancer
  selector: { app.kubernetes.io/name: sigwatch, app.kubernetes.io/component: publisher }
  ports:
    - { name: hub, port: 9752, targetPort: hub }
