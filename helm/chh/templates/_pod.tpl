{{/* What the workers' pods and the pod of `helm test` have in common. */}}

{{- define "chh.env" -}}
{{- $security := include "chh.security" . | fromYaml }}
{{- $tls := $security.tls }}
{{- $sasl := $security.sasl }}
{{- $values := dict "CHH_HTTP__LISTEN" (printf "%s:%d" .Values.listenAddress (int .Values.containerPort)) }}
{{- $sources := dict "CHH_KAFKA__INSTANCE_ID" (dict "fieldRef" (dict "fieldPath" "metadata.name")) }}
{{- $_ := set $values "CHH_CONFIG" "/etc/chh/chh.yaml" }}
{{- if .Values.auth.enabled }}
  {{- $_ := set $values "CHH_HTTP__TOKEN_FILE" "/run/secrets/chh/token" }}
{{- end }}
{{- if not (dig "limits" "memory" "" .Values.config) }}
  {{- with include "chh.sketchMemory" . }}
    {{- $_ := set $values "CHH_LIMITS__MEMORY" . }}
  {{- end }}
{{- end }}
{{- if $tls.enabled }}
  {{- $_ := set $values "CHH_KAFKA__PROPERTIES__SECURITY_PROTOCOL" "SSL" }}
{{- end }}
{{- if $tls.ca.existingSecret }}
  {{- $_ := set $values "CHH_KAFKA__PROPERTIES__SSL_CA_LOCATION" "/run/secrets/chh/ca.crt" }}
{{- end }}
{{- if $tls.client.existingSecret }}
  {{- $_ := set $values "CHH_KAFKA__PROPERTIES__SSL_CERTIFICATE_LOCATION" "/run/secrets/chh/client.crt" }}
  {{- $_ := set $values "CHH_KAFKA__PROPERTIES__SSL_KEY_LOCATION" "/run/secrets/chh/client.key" }}
{{- end }}
{{- if $sasl.existingSecret }}
  {{- $_ := set $values "CHH_KAFKA__PROPERTIES__SECURITY_PROTOCOL" ($tls.enabled | ternary "SASL_SSL" "SASL_PLAINTEXT") }}
  {{- $_ := set $values "CHH_KAFKA__PROPERTIES__SASL_MECHANISM" $sasl.mechanism }}
  {{- $_ := set $values "CHH_KAFKA__PROPERTY_FILES__SASL_PASSWORD" "/run/secrets/chh/password" }}
  {{- if $sasl.username }}
    {{- $_ := set $values "CHH_KAFKA__PROPERTIES__SASL_USERNAME" $sasl.username }}
  {{- else }}
    {{- $_ := set $sources "CHH_KAFKA__PROPERTIES__SASL_USERNAME" (dict "secretKeyRef" (dict "name" $sasl.existingSecret "key" $sasl.usernameKey)) }}
  {{- end }}
{{- end }}
{{- range $name, $value := include "chh.loginVariables" . | fromYaml }}
  {{- if $value }}
    {{- $_ := set $values $name $value }}
  {{- end }}
{{- end }}
{{- /* Server-side apply refuses a name that is there twice. */}}
{{- range .Values.env }}
  {{- $_ := unset $values .name }}
  {{- $_ := unset $sources .name }}
{{- end }}
{{- $env := list }}
{{- range $name, $value := $values }}
  {{- $env = append $env (dict "name" $name "value" $value) }}
{{- end }}
{{- range $name, $source := $sources }}
  {{- $env = append $env (dict "name" $name "valueFrom" $source) }}
{{- end }}
{{- concat $env .Values.env | toYaml }}
{{- end }}

{{/* The sources of the volume at /run/secrets/chh; empty when there are none. */}}
{{- define "chh.secretSources" -}}
{{- $security := include "chh.security" . | fromYaml }}
{{- if .Values.auth.enabled }}
- secret:
    name: {{ include "chh.tokenSecretName" . | quote }}
    items:
      - {key: {{ quote .Values.auth.key }}, path: token}
{{- end }}
{{- with $security.tls.ca.existingSecret }}
- secret:
    name: {{ quote . }}
    items:
      - {key: {{ quote $security.tls.ca.key }}, path: ca.crt}
{{- end }}
{{- with $security.tls.client.existingSecret }}
- secret:
    name: {{ quote . }}
    items:
      - {key: {{ quote $security.tls.client.certKey }}, path: client.crt}
      - {key: {{ quote $security.tls.client.keyKey }}, path: client.key}
{{- end }}
{{- with $security.sasl.existingSecret }}
- secret:
    name: {{ quote . }}
    items:
      - {key: {{ quote $security.sasl.passwordKey }}, path: password}
{{- end }}
{{- include "chh.loginSecretSources" . }}
{{- end }}

{{- define "chh.container" -}}
image: {{ include "chh.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
env:
  {{- include "chh.env" . | nindent 2 }}
{{- with pick .Values "envFrom" "resources" "securityContext" | include "chh.nonEmpty" }}
{{ . }}
{{- end }}
terminationMessagePolicy: FallbackToLogsOnError
volumeMounts:
  - {name: config, mountPath: /etc/chh, readOnly: true}
  {{- if include "chh.secretSources" . }}
  - {name: secrets, mountPath: /run/secrets/chh, readOnly: true}
  {{- end }}
  {{- if (.Values.notify).existingSecret }}
  - {name: notify, mountPath: /run/secrets/notify, readOnly: true}
  {{- end }}
  {{- if (.Values.lookups).tables }}
  - {name: tables, mountPath: /var/lib/chh/tables, readOnly: true}
  {{- end }}
  {{- if (.Values.lookups).volume }}
  - {name: lookups, mountPath: /var/lib/chh/lookups, readOnly: true}
  {{- end }}
  {{- with .Values.extraVolumeMounts }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{- define "chh.podSpec" -}}
serviceAccountName: {{ include "chh.serviceAccountName" . | quote }}
automountServiceAccountToken: {{ .Values.serviceAccount.automountToken }}
enableServiceLinks: false
{{- $passed := pick .Values "imagePullSecrets" "initContainers" "nodeSelector" "tolerations" "priorityClassName" }}
{{- with set $passed "securityContext" .Values.podSecurityContext | include "chh.nonEmpty" }}
{{ . }}
{{- end }}
volumes:
  - name: config
    configMap:
      name: {{ .Values.existingConfigMap | default (include "chh.fullname" .) | quote }}
  {{- with include "chh.secretSources" . }}
  - name: secrets
    projected:
      sources:
        {{- trim . | nindent 8 }}
  {{- end }}
  {{- with (.Values.notify).existingSecret }}
  - name: notify
    secret:
      secretName: {{ quote . }}
  {{- end }}
  {{- if (.Values.lookups).tables }}
  - name: tables
    configMap:
      name: {{ printf "%s-tables" (include "chh.fullname" .) | quote }}
  {{- end }}
  {{- with (.Values.lookups).volume }}
  - name: lookups
    {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- with .Values.extraVolumes }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}
