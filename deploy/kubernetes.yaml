# kubectl create secret generic turboquote --from-literal=api-keys=KEY
# kubectl apply -f deploy/kubernetes.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: turboquote
spec:
  replicas: 2
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: turboquote
  template:
    metadata:
      labels:
        app.kubernetes.io/name: turboquote
    spec:
      # The Service below would otherwise set TURBOQUOTE_PORT to tcp://...
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Above the pause before stopping plus the deadline, so that a rollout drains every request.
      terminationGracePeriodSeconds: 80
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: turboquote
          # Replace with the name that you pushed the image under.
          image: turboquote:1.1.0
          ports:
            - name: http
              containerPort: 8000
          env:
            - name: TURBOQUOTE_API_KEYS
              valueFrom:
                secretKeyRef:
                  name: turboquote
                  key: api-keys
          # The CPU limit sets the number of workers, and the memory limit the budget for their work.
          # Add at least 640Mi for each further worker.
          resources:
            requests:
              cpu: "2"
              memory: 2Gi
            limits:
              cpu: "2"
              memory: 4Gi
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          # A new pod compiles its kernels before it is ready.
          startupProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 2
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          lifecycle:
            # The server stops listening on SIGTERM, so the Service must have dropped it by then.
            preStop:
              exec:
                command: [sleep, "5"]
          volumeMounts:
            - name: kernels
              mountPath: /var/cache/turboquote
      volumes:
        - name: kernels
          emptyDir:
            sizeLimit: 256Mi
---
apiVersion: v1
kind: Service
metadata:
  name: turboquote
spec:
  selector:
    app.kubernetes.io/name: turboquote
  ports:
    - name: http
      port: 8000
      targetPort: http
