{{- if .Values.serviceMonitor.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "chh.metadata" (dict "root" . "labels" .Values.serviceMonitor.additionalLabels) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "chh.selectorLabels" . | nindent 6 }}
  endpoints:
    - port: http
      path: /metrics
      {{- with pick .Values.serviceMonitor "interval" "relabelings" "metricRelabelings" | include "chh.nonEmpty" }}
      {{- nindent 6 . }}
      {{- end }}
{{- end }}
