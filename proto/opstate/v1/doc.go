// Package opstatev1 holds the Opstate gRPC service, and the messages that
// opstate carries in gNMI registered extension 999. `make generate` writes it
// from the .proto files beside it.
package opstatev1
