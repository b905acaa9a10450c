// Package gnmibytes owns gNMI's protobuf encoding where telemetry cannot afford
// the library's messages: it reads notifications from their bytes, and writes
// them straight from a tree. That is several times faster, and the reason that
// telemetry is cheap.
//
// Tests hold all that it reads and writes equal to what the library does. It may
// import the other wire packages, schema and tree.
package gnmibytes

import "google.golang.org/protobuf/encoding/protowire"

// The field numbers of gnmi.proto. All are below 16, so a tag is one byte.
const (
	responseUpdate    protowire.Number = 1
	responseSync      protowire.Number = 3
	replyNotification protowire.Number = 1 // of a GetResponse

	notificationTimestamp protowire.Number = 1
	notificationPrefix    protowire.Number = 2
	notificationUpdate    protowire.Number = 4
	notificationDelete    protowire.Number = 5
	notificationAtomic    protowire.Number = 6

	updatePath       protowire.Number = 1
	updateValue      protowire.Number = 3
	updateDuplicates protowire.Number = 4

	pathOrigin protowire.Number = 2
	pathElem   protowire.Number = 3
	pathTarget protowire.Number = 4

	elemName protowire.Number = 1
	elemKey  protowire.Number = 2
	mapKey   protowire.Number = 1
	mapValue protowire.Number = 2

	valueString   protowire.Number = 1
	valueInt      protowire.Number = 2
	valueUint     protowire.Number = 3
	valueBool     protowire.Number = 4
	valueBytes    protowire.Number = 5
	valueLeafList protowire.Number = 8
	valueJSON     protowire.Number = 10
	valueJSONIETF protowire.Number = 11
	valueDouble   protowire.Number = 14

	arrayElement protowire.Number = 1
)
