{{- if and .Values.auth.enabled (not .Values.auth.existingSecret) -}}
{{- $installed := lookup "v1" "Secret" .Release.Namespace (include "chh.tokenSecretName" .) -}}
apiVersion: v1
kind: Secret
metadata:
  {{- include "chh.metadata" (dict "root" . "suffix" "-token") | nindent 2 }}
type: Opaque
data:
  {{ quote .Values.auth.key }}: {{ dig "data" .Values.auth.key "" $installed | default (randAlphaNum 40 | b64enc) | quote }}
{{- end }}
