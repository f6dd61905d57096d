# A KubeRay job that solves a folder of shards from a bucket, and writes the run to a bucket.
# Put in your image and your bucket, and create the secret `object-storage` with AWS_ACCESS_KEY_ID,
# AWS_SECRET_ACCESS_KEY, AWS_REGION and, for a store other than Amazon's, AWS_ENDPOINT_URL.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: allocation
spec:
  # With --resume, a retry continues from the newest checkpoint, and the first attempt starts afresh.
  entrypoint: >-
    mpcalloc solve s3://my-bucket/edges --capacities s3://my-bucket/capacities.parquet
    --machines 8 --actors 8 --checkpoint s3://my-bucket/checkpoints --resume
    --format parquet --out s3://my-bucket/run
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # The head runs the driver, and no actors.
      template:
        spec:
          containers:
            - name: head
              image: mpcsim:0.7.0
              envFrom:
                - secretRef: {name: object-storage}
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {cpu: "1", memory: 4Gi}
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: mpcsim:0.7.0
                envFrom:
                  - secretRef: {name: object-storage}
                resources:
                  requests: {cpu: "4", memory: 16Gi}
                  limits: {cpu: "4", memory: 16Gi}
