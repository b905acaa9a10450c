// Package models owns the built-in chassis model, which is served when no
// YANG folder is given.
package models

import (
	_ "embed"
	"sync"

	"github.com/opstate/opstate/internal/schema"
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
