VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
GOOS ?= $(shell go env GOOS)
GOARCH ?= $(shell go env GOARCH)

BUILD := CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.version=$(VERSION)'
TOOL := go tool -modfile=tools/go.mod
RELEASE := opstate-$(VERSION)-$(GOOS)-$(GOARCH)
GNMI_PROTOS := .protodeps/github.com/openconfig/gnmi

.PHONY: run build test lint generate dist clean

# Serve one simulated target on loopback. Flags go in ARGS.
run:
	go build -o bin/opstate ./cmd/opstate
	exec bin/opstate serve $(ARGS)

build:
	$(BUILD) -o bin/opstate ./cmd/opstate

# runtests is `go test`, and ends by saying what was skipped and how to get it.
test:
	go run ./internal/testing/need/runtests -race ./...

lint:
	@files=$$(gofmt -l .); test -z "$$files" || { echo "run gofmt -w on: $$files"; exit 1; }
	go vet ./...
	$(TOOL) golangci-lint run ./...

# Rewrite the protobuf stubs and the examples' structs. Both are committed.
generate:
	go mod download github.com/openconfig/gnmi
	gnmi=$$(go list -m -f '{{.Dir}}' github.com/openconfig/gnmi); \
	for f in proto/gnmi/gnmi.proto proto/gnmi_ext/gnmi_ext.proto; do \
		mkdir -p $(GNMI_PROTOS)/$$(dirname $$f) && cat "$$gnmi/$$f" > $(GNMI_PROTOS)/$$f || exit 1; \
	done
	$(TOOL) buf lint
	$(TOOL) buf generate
	go generate ./...

# Build a release archive in dist/, for GOOS and GOARCH.
dist:
	rm -rf dist/$(RELEASE)
	GOOS=$(GOOS) GOARCH=$(GOARCH) $(BUILD) -o dist/$(RELEASE)/ ./cmd/opstate
	cp -R LICENSE README.md docs $(wildcard deploy) dist/$(RELEASE)/
	tar -C dist -czf dist/$(RELEASE).tar.gz $(RELEASE)
	rm -rf dist/$(RELEASE)

clean:
	rm -rf bin dist .protodeps

# Measure against the baselines, and after a full run rewrite docs/performance.md.
# Flags go in ARGS, such as ARGS='-yang DIR -quick -rows set,cpu10'.
.PHONY: bench released
bench: build released
	go build -o bin/bench ./bench
	bin/bench -opstate bin/opstate -released "$$(find bin -maxdepth 1 -name opstate-released)" -docs docs $(ARGS)

# Build bin/opstate-released from the repository's history, which a shallow clone may lack.
RELEASED := c2fda8cdaf6fd84b1affb22de75954be2d94eddb
released:
	@rm -f bin/opstate-released
	@if git cat-file -e '$(RELEASED)^{commit}' 2>/dev/null; then \
		source=$$(mktemp -d) && trap 'rm -rf "$$source"' EXIT && \
		git archive $(RELEASED) | tar -x -C "$$source" && \
		(cd "$$source" && $(BUILD) -o '$(CURDIR)/bin/opstate-released' ./cmd/opstate); \
	else \
		echo "the history lacks commit $(RELEASED), so nothing is compared with the released binary"; \
	fi

# Kill the real process ROUNDS times under concurrent changes. `make test` does a few rounds.
ROUNDS ?= 200
.PHONY: crash
crash:
	OPSTATE_TEST_SEED=$$(date +%s) go test ./gateway -count=1 -timeout=1h -v -run '^TestCrash$$' -crash.rounds=$(ROUNDS)

# Disable statements of the core one at a time, and see which the tests miss. Flags go in ARGS, such as ARGS='-n 60 -seed 2'.
.PHONY: mutate
mutate:
	go run ./internal/testing/mutate $(ARGS)

# Run N simulated histories, from SEED on, on all processors. `make test` runs a fixed few.
N ?= 100000
SEED ?= $(shell date +%s)000
.PHONY: simulate
simulate:
	GODEBUG=tracebacklabels=1 go test ./internal/testing/simulation -count=1 -timeout=0 -v -run '^TestSimulation$$' \
		-histories=$(N) -seed=$(SEED) $(ARGS)
