# For docker-compose.yml. It shows alerts on its page and tells nobody: add a receiver of your own.
route:
  receiver: nobody
  group_by: [alertname, key]
receivers:
  - name: nobody
