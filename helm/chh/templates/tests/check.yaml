# Connects as the workers do, and tries each query on records of the input topics.
apiVersion: v1
kind: Pod
metadata:
  {{- $hook := dict "helm.sh/hook" "test" "helm.sh/hook-delete-policy" "before-hook-creation" }}
  {{- $labels := merge (dict "app.kubernetes.io/component" "test") .Values.podLabels }}
  {{- include "chh.metadata" (dict "root" . "suffix" "-test" "labels" $labels "annotations" $hook) | nindent 2 }}
spec:
  restartPolicy: Never
  containers:
    - name: check
      args: {{ prepend .Values.extraArgs "check" | toJson }}
      {{- /* The workers wait long for brokers; a test should say what is wrong before Helm gives up. */}}
      {{- $values := deepCopy .Values }}
      {{- $env := list (dict "name" "CHH_KAFKA__CONNECT_TIMEOUT" "value" "30s") }}
      {{- range .Values.env }}
        {{- if ne .name "CHH_KAFKA__CONNECT_TIMEOUT" }}{{ $env = append $env . }}{{ end }}
      {{- end }}
      {{- include "chh.container" (dict "Values" (set $values "env" $env) "Chart" .Chart "Release" .Release) | nindent 6 }}
  {{- include "chh.podSpec" . | nindent 2 }}
