{{- if .Values.serviceAccount.create -}}
{{- $metadata := include "chh.metadata" (dict "root" . "annotations" .Values.serviceAccount.annotations) | fromYaml -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- set $metadata "name" (include "chh.serviceAccountName" .) | toYaml | nindent 2 }}
automountServiceAccountToken: {{ .Values.serviceAccount.automountToken }}
{{- end }}
