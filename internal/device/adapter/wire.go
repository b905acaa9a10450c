package adapter

import (
	"time"

	"github.com/opstate/opstate/internal/wire/gnmibytes"
)

// A wireReader files notifications that come as bytes, where gnmibytes can read them.
type wireReader struct {
	*gnmibytes.Reader
	run []reading // kept, so that filing allocates nothing
}

func (d *Device) newWireReader() wireReader { return wireReader{Reader: gnmibytes.NewReader(d.root)} }

// file hands what was read to s.
func (r *wireReader) file(s *sorter, now time.Time) {
	at := stamp(r.Timestamp(), now)
	for parent, readings := range r.Runs() {
		r.run = r.run[:0]
		for _, read := range readings {
			r.run = append(r.run, reading{read.Leaf, read.Value})
		}
		s.put(parent, r.run, at)
	}
}
