{{- if .Values.prometheusRule.enabled -}}
{{- /* A ServiceMonitor names the job after the Service. */}}
{{- $target := printf "job=%q, namespace=%q" (include "chh.fullname" .) .Release.Namespace }}
{{- $group := first (.Files.Get "files/alerts.yaml" | fromYaml).groups }}
{{- $names := list }}
{{- $rules := list }}
{{- range $group.rules }}
  {{- $names = append $names .alert }}
  {{- if not (has .alert $.Values.prometheusRule.disabled) }}
    {{- $_ := set .labels "namespace" $.Release.Namespace }}
    {{- $rules = set . "expr" (replace "job=\"chh\"" $target .expr) | append $rules }}
  {{- end }}
{{- end }}
{{- range .Values.prometheusRule.disabled }}
  {{- if not (has . $names) }}
    {{- fail (printf "prometheusRule.disabled: there is no alert %s, only %s" . (join ", " $names)) }}
  {{- end }}
{{- end -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "chh.metadata" (dict "root" . "labels" .Values.prometheusRule.additionalLabels) | nindent 2 }}
spec:
  groups:
    - name: {{ include "chh.fullname" . | quote }}
      rules:
        {{- concat $rules .Values.prometheusRule.extraRules | toYaml | nindent 8 }}
{{- end }}
