{{- if .Values.dashboard.enabled -}}
{{- /* Grafana refuses two dashboards with one uid or title, so each release has its own. */}}
{{- $release := printf "%s/%s" .Release.Namespace (include "chh.fullname" .) }}
{{- $dashboard := .Files.Get "files/dashboard.json" | fromJson }}
{{- $_ := set $dashboard "uid" (printf "chh-%s" (sha256sum $release | trunc 12)) }}
{{- $_ := set $dashboard "title" (printf "%s (%s)" $dashboard.title $release) }}
{{- $chosen := dict "job" (include "chh.fullname" .) "namespace" .Release.Namespace }}
{{- range $variable := $dashboard.templating.list }}
  {{- with get $chosen $variable.name }}
    {{- $_ := set $variable "current" (dict "text" . "value" .) }}
  {{- end }}
{{- end -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "chh.metadata" (dict "root" . "suffix" "-dashboard" "labels" .Values.dashboard.labels "annotations" .Values.dashboard.annotations) | nindent 2 }}
data:
  {{ $dashboard.uid }}.json: {{ toJson $dashboard | quote }}
{{- end }}
