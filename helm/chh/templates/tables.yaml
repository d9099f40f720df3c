{{- with (.Values.lookups).tables -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "chh.metadata" (dict "root" $ "suffix" "-tables") | nindent 2 }}
data:
  {{- range $name, $text := . }}
  {{ printf "%s.csv" $name | quote }}: {{ toJson $text }}
  {{- end }}
{{- end }}
