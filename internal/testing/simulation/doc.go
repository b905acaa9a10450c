// Package simulation tests the guarantees G1 to G7 on random histories of
// writes and faults. One seed gives one history, which runs in fake time through
// the real fleet, core and adapter. docs/simulation.md says how to run it.
//
// The package has only tests. Three files use the core: gateway_test.go turns
// steps into calls, views_test.go turns views into flat data, and
// simulator_test.go steers the simulator. The devices, the model of intent and
// the judge know only that flat data, so they cannot share a mistake with the core.
package simulation
