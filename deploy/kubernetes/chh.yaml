# Made from helm/chh by scripts/render-deploy. Copy it, edit the ConfigMap and the image, then:
#
#   kubectl create secret generic chh-token --from-literal=token="$(openssl rand -hex 20)"
#   kubectl apply -f chh.yaml
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: "chh"
  labels:
    app.kubernetes.io/instance: chh
    app.kubernetes.io/name: chh
    app.kubernetes.io/version: 0.2.0
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: "chh"
      app.kubernetes.io/instance: "chh"
      app.kubernetes.io/component: worker
---
apiVersion: v1
kind: ServiceAccount
metadata:
  labels:
    app.kubernetes.io/instance: chh
    app.kubernetes.io/name: chh
    app.kubernetes.io/version: 0.2.0
  name: chh
automountServiceAccountToken: false
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: "chh"
  labels:
    app.kubernetes.io/instance: chh
    app.kubernetes.io/name: chh
    app.kubernetes.io/version: 0.2.0
data:
  chh.yaml: |
    input:
      topics:
      - flows
    kafka:
      brokers: kafka:9092
      connect_timeout: 10m
      group: chh
    log:
      format: json
    output:
      topic: chh-reports
    queries:
      targets:
        primary: dst_addr
        secondary: src_addr
        window: 1m
---
apiVersion: v1
kind: Service
metadata:
  name: "chh"
  labels:
    app.kubernetes.io/component: worker
    app.kubernetes.io/instance: chh
    app.kubernetes.io/name: chh
    app.kubernetes.io/version: 0.2.0
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/name: "chh"
    app.kubernetes.io/instance: "chh"
    app.kubernetes.io/component: worker
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: v1
kind: Service
metadata:
  name: "chh-pods"
  labels:
    app.kubernetes.io/instance: chh
    app.kubernetes.io/name: chh
    app.kubernetes.io/version: 0.2.0
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: "chh"
    app.kubernetes.io/instance: "chh"
    app.kubernetes.io/component: worker
  ports:
    - {name: http, port: 9464, targetPort: http}
---
# A StatefulSet for its stable pod names, which are the static member ids. State is in Kafka.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: "chh"
  labels:
    app.kubernetes.io/instance: chh
    app.kubernetes.io/name: chh
    app.kubernetes.io/version: 0.2.0
spec:
  replicas: 2
  serviceName: chh-pods
  podManagementPolicy: Parallel
  minReadySeconds: 10
  updateStrategy:
    type: RollingUpdate
  selector:
    matchLabels:
      app.kubernetes.io/name: "chh"
      app.kubernetes.io/instance: "chh"
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels:
        app.kubernetes.io/component: worker
        app.kubernetes.io/instance: chh
        app.kubernetes.io/name: chh
    spec:
      containers:
        - name: chh
          args: ["run"]
          ports:
            - {name: http, containerPort: 9464}
          image: "chh:0.2.0"
          imagePullPolicy: IfNotPresent
          env:
            - name: CHH_CONFIG
              value: /etc/chh/chh.yaml
            - name: CHH_HTTP__LISTEN
              value: 0.0.0.0:9464
            - name: CHH_HTTP__TOKEN_FILE
              value: /run/secrets/chh/token
            - name: CHH_LIMITS__MEMORY
              value: 768MiB
            - name: CHH_KAFKA__INSTANCE_ID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 500m
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: config, mountPath: /etc/chh, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/chh, readOnly: true}
          livenessProbe:
            failureThreshold: 6
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            failureThreshold: 3
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 5
            timeoutSeconds: 5
          startupProbe:
            failureThreshold: 60
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 2
            timeoutSeconds: 2
      serviceAccountName: "chh"
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        fsGroup: 65532
        runAsGroup: 65532
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile:
          type: RuntimeDefault
      volumes:
        - name: config
          configMap:
            name: "chh"
        - name: secrets
          projected:
            sources:
              - secret:
                  name: "chh-token"
                  items:
                    - {key: "token", path: token}
      terminationGracePeriodSeconds: 60
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: "chh"
              app.kubernetes.io/instance: "chh"
              app.kubernetes.io/component: worker
