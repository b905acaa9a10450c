version: v2
modules:
  - path: proto
  # gNMI's own protos, which `make generate` copies out of the Go module cache.
  - path: .protodeps
lint:
  use: [STANDARD]
  except: [SERVICE_SUFFIX]
  ignore: [.protodeps]
breaking:
  use: [FILE]
