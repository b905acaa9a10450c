// Package chassis holds the structs that ygot generates for the configuration
// of opstate's built-in model.
package chassis

//go:generate go run -C ../../.. -trimpath -modfile=tools/go.mod github.com/openconfig/ygot/generator -package_name=chassis -output_file=examples/controller/chassis/structs.go -compress_paths -exclude_state -generate_fakeroot -fakeroot_name=device -generate_getters -generate_simple_unions -include_schema=false internal/yang/models/opstate-chassis.yang
//go:generate go tool -C ../../.. -modfile=tools/go.mod goimports -w examples/controller/chassis/structs.go
