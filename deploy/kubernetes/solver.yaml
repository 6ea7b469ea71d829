# A StatefulSet, so that a restarted pod keeps its folder and its place in the consumer group.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sojourn-solver
spec:
  serviceName: sojourn-solver
  podManagementPolicy: Parallel
  # A folder that nobody keeps up would still hold users who have since been forgotten.
  persistentVolumeClaimRetentionPolicy: { whenScaled: Delete, whenDeleted: Delete }
  selector:
    matchLabels: { app: sojourn-solver }
  template:
    metadata:
      labels: { app: sojourn-solver }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "6067" }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # a Service called sojourn would set SOJOURN_PORT
      securityContext:
        { runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: solver
          image: sojourn
          args: [worker, solver, --places, /places/places.csv, --processes, "2"]
          envFrom:
            - configMapRef: { name: sojourn }
            - secretRef: { name: sojourn, optional: true } # for SOJOURN_SASL_PASSWORD and the like
            - secretRef: { name: sojourn-solver, optional: true } # for a login of this stage's own
          ports: [{ name: metrics, containerPort: 6067 }]
          startupProbe: { httpGet: { path: /healthz, port: metrics }, periodSeconds: 5, failureThreshold: 120 }
          livenessProbe: { httpGet: { path: /healthz, port: metrics }, timeoutSeconds: 20, failureThreshold: 6 }
          readinessProbe: { httpGet: { path: /readyz, port: metrics }, timeoutSeconds: 10 }
          resources:
            requests: { cpu: "2", memory: 2Gi }
          securityContext:
            { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
          volumeMounts: [{ name: data, mountPath: /data }, { name: places, mountPath: /places, readOnly: true }]
      # A claim of your own that holds the places file, and that many pods can read.
      volumes: [{ name: places, persistentVolumeClaim: { claimName: sojourn-places, readOnly: true } }]
  volumeClaimTemplates:
    - metadata: { name: data }
      spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 10Gi } } }
---
apiVersion: v1
kind: Service
metadata:
  name: sojourn-solver
spec:
  clusterIP: None
  publishNotReadyAddresses: true # a worker that is recovering has metrics too
  selector: { app: sojourn-solver }
  ports: [{ name: metrics, port: 6067 }]
