package netconf

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/wire/xmlwire"
)

func framerOver(in io.Reader, out io.Writer, chunked bool) *framer {
	l := limits.Default()
	l.RequestBytes = 3 * chunkSize
	f := newFramer(struct {
		io.Reader
		io.Writer
	}{in, out}, l)
	f.chunked = chunked
	return f
}

// Whatever is read survives being written and read again, a byte at a time,
// and whatever its attributes, the reply to it is well-formed.
func FuzzFraming(f *testing.F) {
	f.Add("\n#4\n<a/>\n##\n\n#1\nx\n#1\ny\n##\n", true)
	f.Add("\n\n#40002\n<"+strings.Repeat("é", 20000)+">\n##\n", true)
	f.Add("\n#0\n\n##\n", true)
	f.Add("\n#99999999999\n", true)
	f.Add(`<a/>]]]>]]><n:rpc xmlns:n="u" n:a="&lt;" message-id="1"/>]]>]]>]]>`, false)
	f.Fuzz(func(t *testing.T, input string, chunked bool) {
		for in := framerOver(strings.NewReader(input), nil, chunked); ; {
			message, err := in.read()
			if err != nil {
				return
			}
			var wire bytes.Buffer
			again := framerOver(iotest.OneByteReader(&wire), &wire, chunked)
			if err := again.write(message); err != nil {
				t.Fatal(err)
			}
			if got, err := again.read(); err != nil || !bytes.Equal(got, message) || wire.Len() > 0 {
				t.Fatalf("%q came back as %q, %v", message, got, err)
			}
			_, err = xmlwire.Parse(message, in.limits)
			reply := closeReply(openReply(message, err == nil))
			if _, err := xmlwire.Parse(reply, limits.Default()); err != nil {
				t.Fatalf("the reply %s: %v", reply, err)
			}
		}
	})
}
