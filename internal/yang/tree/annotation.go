package tree

import "strings"

// Annotation is RFC 7952 metadata on a node. Trees hold none: an encoder asks
// for them by path.
type Annotation struct {
	Module, Namespace, Prefix string // of the module that defines it
	Name, Value               string
	// ValueIsIdentity says that Value is the bare name of an identity of that module.
	ValueIsIdentity bool
}

// IsOwnAnnotation reports whether opstate itself gives out the annotations of a module, named
// or by its namespace. Those say nothing of what is written, so they are ignored when they come back.
func IsOwnAnnotation(module string) bool {
	switch strings.TrimPrefix(module, "urn:ietf:params:xml:ns:yang:") {
	case "ietf-origin", "ietf-netconf-with-config-state", "ietf-netconf-with-defaults", "urn:ietf:params:xml:ns:netconf:default:1.0":
		return true
	}
	return false
}
