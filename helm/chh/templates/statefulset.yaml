{{- include "chh.validate" . -}}
# A StatefulSet for its stable pod names, which are the static member ids. State is in Kafka.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "chh.metadata" (dict "root" .) | nindent 2 }}
spec:
  {{- if not .Values.keda.enabled }}
  replicas: {{ int .Values.replicaCount }}
  {{- end }}
  serviceName: {{ include "chh.fullname" . }}-pods
  podManagementPolicy: Parallel
  minReadySeconds: {{ int .Values.minReadySeconds }}
  updateStrategy:
    {{- toYaml .Values.updateStrategy | nindent 4 }}
  selector:
    matchLabels:
      {{- include "chh.selectorLabels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "chh.selectorLabels" . | fromYaml) .Values.podLabels .Values.commonLabels | toYaml | nindent 8 }}
      annotations:
        checksum/config: {{ list (include "chh.config" .) .Values.extraFiles | toJson | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      containers:
        - name: chh
          args: {{ prepend .Values.extraArgs "run" | toJson }}
          ports:
            - {name: http, containerPort: {{ int .Values.containerPort }}}
          {{- include "chh.container" . | nindent 10 }}
          {{- with pick .Values "startupProbe" "livenessProbe" "readinessProbe" | include "chh.nonEmpty" }}
          {{- nindent 10 . }}
          {{- end }}
        {{- with .Values.extraContainers }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- include "chh.podSpec" . | nindent 6 }}
      terminationGracePeriodSeconds: {{ int .Values.terminationGracePeriodSeconds }}
      {{- with .Values.affinity }}
      affinity:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      topologySpreadConstraints:
        {{- with .Values.topologySpreadConstraints }}
        {{- toYaml . | nindent 8 }}
        {{- else }}
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "chh.selectorLabels" . | nindent 14 }}
        {{- end }}
