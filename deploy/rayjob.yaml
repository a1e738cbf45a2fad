# For KubeRay 1.7. Put the image where your cluster can pull it, name it below, and then:
#   kubectl apply -f deploy/rayjob.yaml
# The cluster ends with the job. The results stay in the claim.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: bpnet-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: bpnet
spec:
  entrypoint: bpnet run femto-onoff --out /results/femto-onoff --resume --cpus 8 --wait 300
  backoffLimit: 2  # If the head is lost, a new cluster goes on from the saved batches.
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token  # KubeRay makes the token, and keeps it in a Secret.
    headGroupSpec:
      serviceType: ClusterIP
      enableIngress: false
      rayStartParams: {num-cpus: "0"}  # The head runs the command, and no actors.
      template:
        spec:
          securityContext: {runAsNonRoot: true, fsGroup: 1000}
          containers:
            - name: head
              image: bpnet-emu:local
              resources:
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: results, mountPath: /results}
          volumes:
            - name: results
              persistentVolumeClaim: {claimName: bpnet-results}
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            securityContext: {runAsNonRoot: true}
            containers:
              - name: worker
                image: bpnet-emu:local
                resources:
                  limits: {cpu: "4", memory: 4Gi}
