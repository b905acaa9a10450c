// Package request owns the translation of paths, origins and headers into
// datastore requests: which targets and views a read selects, which datastores
// a Set edits, and the options of both.
//
// It serves the gateway's own protocols. Its functions take and return the
// gateway's internal types, so it is no part of the API and may change in any
// release. Clients want package translate.
//
// It may import core and the wire packages, and no protocol.
package request
