package simulation

import "strings"

// A value says who wrote it: w7 was written through the gateway, and f7 by
// someone else. Each is written once. Only the default and the values of the
// leafref repeat, and only the gateway's clients write those.
const (
	present      = "+" // the value of an entry or a presence container
	defaultValue = "auto"
	itemJoiner   = "+" // between the items of a leaf-list
	hashPrefix   = "$6$"
)

// The last character of a value says what a driver's device does with it.
const (
	refusedMark = "!"
	ignoredMark = "?"
	clampedMark = "~" // the device holds w7~ as w7~c
)

func isForeign(value string) bool {
	return strings.HasPrefix(strings.TrimPrefix(value, hashPrefix), "f")
}

// isOurs reports whether a leaf's value came through the gateway. The default
// is left out, since a device that shows it may just as well hold nothing.
func isOurs(value string) bool {
	return value != "" && value != present && value != defaultValue && !isForeign(value)
}

// isAwkward reports whether a driver's device will not hold the value as it is written.
func isAwkward(value string) bool {
	return strings.ContainsAny(value, refusedMark+ignoredMark+clampedMark)
}
