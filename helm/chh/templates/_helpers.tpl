{{- define "chh.name" -}}
{{ .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* At most 52 characters: a StatefulSet's revision label adds 11 and may have 63. */}}
{{- define "chh.fullname" -}}
{{- $name := include "chh.name" . }}
{{- $full := contains $name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $name) }}
{{- .Values.fullnameOverride | default $full | trunc 52 | trimSuffix "-" }}
{{- end }}

{{- define "chh.releaseLabels" -}}
app.kubernetes.io/name: {{ include "chh.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Selects the workers, and not the pod of `helm test`. */}}
{{- define "chh.selectorLabels" -}}
{{ include "chh.releaseLabels" . }}
app.kubernetes.io/component: worker
{{- end }}

{{- define "chh.labels" -}}
{{ include "chh.releaseLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- with .Values.commonLabels }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{/* An object's metadata, from a dict with `root` and optionally `suffix`, `labels`, `annotations`. */}}
{{- define "chh.metadata" -}}
name: {{ printf "%s%s" (include "chh.fullname" .root) (.suffix | default "") | quote }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "chh.labels" .root | fromYaml | merge (deepCopy (.labels | default dict)) | toYaml | nindent 2 }}
{{- with .annotations }}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{- define "chh.image" -}}
{{- with .Values.image }}
{{- if .digest }}{{ .repository }}@{{ .digest }}
{{- else if kindIs "float64" .tag }}{{ .repository }}:{{ toJson .tag }}
{{- else }}{{ .repository }}:{{ .tag | default $.Chart.AppVersion }}
{{- end }}
{{- end }}
{{- end }}

{{- define "chh.serviceAccountName" -}}
{{- $fallback := .Values.serviceAccount.create | ternary (include "chh.fullname" .) "default" }}
{{- .Values.serviceAccount.name | default $fallback }}
{{- end }}

{{- define "chh.tokenSecretName" -}}
{{ .Values.auth.existingSecret | default (printf "%s-token" (include "chh.fullname" .)) }}
{{- end }}

{{/* The entries of a dict that have a value, as YAML. */}}
{{- define "chh.nonEmpty" -}}
{{- $kept := dict }}
{{- range $key, $value := . }}
  {{- if $value }}{{ $_ := set $kept $key $value }}{{ end }}
{{- end }}
{{- if $kept }}{{ toYaml $kept }}{{ end }}
{{- end }}
