{{- if not .Values.existingConfigMap -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "chh.metadata" (dict "root" .) | nindent 2 }}
data:
  chh.yaml: |
    {{- include "chh.config" . | nindent 4 }}
  {{- with .Values.extraFiles }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}
