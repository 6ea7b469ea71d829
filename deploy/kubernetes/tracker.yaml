# A StatefulSet, so that a restarted pod keeps its folder and its place in the consumer group.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sojourn-tracker
spec:
  serviceName: sojourn-tracker
  podManagementPolicy: Parallel
  # A folder that nobody keeps up would still hold users who have since been forgotten.
  persistentVolumeClaimRetentionPolicy: { whenScaled: Delete, whenDeleted: Delete }
  selector:
    matchLabels: { app: sojourn-tracker }
  template:
    metadata:
      labels: { app: sojourn-tracker }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "6066" }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # a Service called sojourn would set SOJOURN_PORT
      securityContext:
        { runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: tracker
          image: sojourn
          args: [worker, tracker]
          envFrom:
            - configMapRef: { name: sojourn }
            - secretRef: { name: sojourn, optional: true } # for SOJOURN_SASL_PASSWORD and the like
            - secretRef: { name: sojourn-tracker, optional: true } # for a login of this stage's own
          ports: [{ name: metrics, containerPort: 6066 }]
          startupProbe: { httpGet: { path: /healthz, port: metrics }, periodSeconds: 5, failureThreshold: 120 }
          livenessProbe: { httpGet: { path: /healthz, port: metrics }, timeoutSeconds: 20, failureThreshold: 6 }
          readinessProbe: { httpGet: { path: /readyz, port: metrics }, timeoutSeconds: 10 }
          resources:
            requests: { cpu: "1", memory: 1Gi }
          securityContext:
            { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
          volumeMounts: [{ name: data, mountPath: /data }]
  volumeClaimTemplates:
    - metadata: { name: data }
      spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 10Gi } } }
---
apiVersion: v1
kind: Service
metadata:
  name: sojourn-tracker
spec:
  clusterIP: None
  publishNotReadyAddresses: true # a worker that is recovering has metrics too
  selector: { app: sojourn-tracker }
  ports: [{ name: metrics, port: 6066 }]
