package tree

// Annotation is RFC 7952 metadata on a node. Trees hold none: an encoder asks
// for them by path.
type Annotation struct {
	Module, Namespace, Prefix string // of the module that defines it
	Name, Value               string
	// ValueIsIdentity says that Value is the bare name of an identity of that module.
	ValueIsIdentity bool
}
