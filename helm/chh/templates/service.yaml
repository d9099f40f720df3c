apiVersion: v1
kind: Service
metadata:
  {{- include "chh.metadata" (dict "root" . "labels" (include "chh.selectorLabels" . | fromYaml) "annotations" .Values.service.annotations) | nindent 2 }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "chh.selectorLabels" . | nindent 4 }}
  ports:
    - {name: http, port: {{ int .Values.service.port }}, targetPort: http}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "chh.metadata" (dict "root" . "suffix" "-pods") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "chh.selectorLabels" . | nindent 4 }}
  ports:
    - {name: http, port: {{ int .Values.containerPort }}, targetPort: http}
