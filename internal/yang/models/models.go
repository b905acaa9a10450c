// Package models owns the built-in chassis model, which is served when no
// YANG folder is given.
package models

import (
	_ "embed"
	"errors"
	"sync"

	"github.com/opstate/opstate/internal/yang/schema"
)

//go:embed opstate-chassis.yang
var chassisSource string

var chassis = sync.OnceValue(func() *schema.Schema {
	s, err := schema.Compile(chassisSource)
	if err != nil {
		panic(err) // the text is part of the binary, and tested
	}
	return s
})

// Chassis returns the built-in model. Every call gives the same schema.
func Chassis() *schema.Schema { return chassis() }

// Load returns the models that the options choose: with no folder, the built-in one.
func Load(o schema.Options) (*schema.Schema, error) {
	if len(o.Dirs) > 0 {
		return schema.Load(o)
	}
	if len(o.Modules)+len(o.DisabledFeatures) > 0 {
		return nil, errors.New("--module and --disable-feature choose among the modules of a folder; give that with --yang")
	}
	return Chassis(), nil
}
