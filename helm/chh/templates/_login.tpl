{{/* `login` with its defaults, which `helm upgrade --reuse-values` from an older chart leaves out. */}}
{{- define "chh.login" -}}
{{- $defaults := dict "method" (dig "kafka" "login" "method" "" .Values.config) "tokenFile" (dict "audience" "") }}
{{- $_ := set $defaults "oauth" (dict "secretKey" "client-secret") }}
{{- $_ := set $defaults "kerberos" (dict "keytabKey" "keytab" "configKey" "krb5.conf" "serviceName" "kafka") }}
{{- merge (.Values.login | default dict | deepCopy) $defaults | toYaml }}
{{- end }}

{{/* The login's environment variables. Those that are empty are not to be set. */}}
{{- define "chh.loginVariables" -}}
{{- $login := include "chh.login" . | fromYaml }}
{{- $tls := (include "chh.security" . | fromYaml).tls }}
{{- if eq $login.method "kerberos" }}
CHH_KAFKA__PROPERTIES__SECURITY_PROTOCOL: {{ $tls.enabled | ternary "SASL_SSL" "SASL_PLAINTEXT" }}
CHH_KAFKA__PROPERTIES__SASL_MECHANISM: GSSAPI
CHH_KAFKA__PROPERTIES__SASL_KERBEROS_SERVICE_NAME: {{ quote $login.kerberos.serviceName }}
{{- /* The Kerberos library then gets and renews tickets itself, with no kinit and no writable file. */}}
CHH_KAFKA__PROPERTIES__SASL_KERBEROS_MIN_TIME_BEFORE_RELOGIN: "0"
KRB5CCNAME: "MEMORY:chh"
KRB5_CLIENT_KTNAME: /run/secrets/chh/keytab
KRB5_CONFIG: /run/secrets/chh/krb5.conf
{{- else if $login.method }}
CHH_KAFKA__PROPERTIES__SECURITY_PROTOCOL: {{ $tls.enabled | ternary "SASL_SSL" "" }}
CHH_KAFKA__LOGIN__METHOD: {{ quote $login.method }}
CHH_KAFKA__LOGIN__EXTENSIONS: {{ join "," $login.extensions | quote }}
CHH_KAFKA__LOGIN__TOKEN_URL: {{ quote $login.oauth.tokenUrl }}
CHH_KAFKA__LOGIN__CLIENT_ID: {{ quote $login.oauth.clientId }}
CHH_KAFKA__LOGIN__SCOPE: {{ quote $login.oauth.scope }}
CHH_KAFKA__LOGIN__AUDIENCE: {{ quote $login.oauth.audience }}
{{- if $login.oauth.existingSecret }}
CHH_KAFKA__LOGIN__CLIENT_SECRET_FILE: /run/secrets/chh/client-secret
{{- end }}
{{- if $login.tokenFile.audience }}
CHH_KAFKA__LOGIN__TOKEN_FILE: /run/secrets/chh/kafka-token
{{- end }}
{{- end }}
{{- end }}

{{- define "chh.loginSecretSources" -}}
{{- $login := include "chh.login" . | fromYaml }}
{{- with $login.oauth.existingSecret }}
- secret:
    name: {{ quote . }}
    items:
      - {key: {{ quote $login.oauth.secretKey }}, path: client-secret}
{{- end }}
{{- with $login.tokenFile.audience }}
- serviceAccountToken:
    audience: {{ quote . }}
    path: kafka-token
{{- end }}
{{- with $login.kerberos.existingSecret }}
- secret:
    name: {{ quote . }}
    items:
      - {key: {{ quote $login.kerberos.keytabKey }}, path: keytab}
      - {key: {{ quote $login.kerberos.configKey }}, path: krb5.conf}
{{- end }}
{{- end }}

{{- define "chh.validateLogin" -}}
{{- $login := include "chh.login" . | fromYaml }}
{{- $own := dig "kafka" "login" dict .Values.config }}
{{- if hasKey $own "client_secret" }}
  {{- fail "config.kafka.login.client_secret would be stored in a ConfigMap; use login.oauth.existingSecret" }}
{{- end }}
{{- $given := dict "oauth" (or $login.oauth.existingSecret $login.oauth.tokenUrl) "token-file" $login.tokenFile.audience "kerberos" $login.kerberos.existingSecret }}
{{- range $method, $isGiven := $given }}
  {{- if and $isGiven (ne $login.method $method) }}
    {{- fail (printf "login has values for %s; set login.method to that, or remove them" $method) }}
  {{- end }}
{{- end }}
{{- if and $login.method (or .Values.sasl.existingSecret .Values.strimzi.user.enabled) }}
  {{- fail "login.method takes the place of sasl and strimzi.user; set only one of them" }}
{{- end }}
{{- if and $login.method .Values.keda.enabled }}
  {{- fail "keda.enabled: the chart can't pass this login on to KEDA; write a ScaledObject of your own" }}
{{- end }}
{{- if and (eq $login.method "oauth") (not .Values.existingConfigMap) (not (or $login.oauth.tokenUrl $own.token_url)) }}
  {{- fail "login.oauth needs tokenUrl, clientId and existingSecret" }}
{{- end }}
{{- if eq $login.method "kerberos" }}
  {{- if not $login.kerberos.existingSecret }}
    {{- fail "login.kerberos.existingSecret is required: the Secret with the keytab and krb5.conf" }}
  {{- end }}
  {{- if hasKey (dig "kafka" "properties" dict .Values.config) "security.protocol" }}
    {{- fail "config.kafka.properties: remove security.protocol, which follows from tls and login; for TLS, set tls.enabled" }}
  {{- end }}
{{- end }}
{{- end }}
