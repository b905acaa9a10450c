// Package models owns the choice of models: it loads those that a user names, with
// their constraints, and sums up their flaws. It also has the built-in chassis
// model, which is served when no YANG folder is given.
package models

import (
	_ "embed"
	"sync"

	"github.com/opstate/opstate/internal/yang/schema"
)

// ChassisModule is the name of the built-in model.
const ChassisModule = "opstate-chassis"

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
