package netconf

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"sync"
	"unicode/utf8"

	"github.com/opstate/opstate/internal/limits"
)

const (
	endOfMessage = "]]>]]>"
	endOfChunks  = "\n##\n"
	// chunkSize is modest because some clients scan a chunk anew each time more of it arrives.
	chunkSize = 32 << 10
)

var errFraming = errors.New("the chunked framing is broken")

// framer reads and writes the messages of RFC 6242. One goroutine may read, and any may write.
type framer struct {
	in      *bufio.Reader
	limits  limits.Limits
	chunked bool // set once, after the hellos

	writing sync.Mutex // guards out
	out     *bufio.Writer
}

func newFramer(rw io.ReadWriter, l limits.Limits) *framer {
	return &framer{in: bufio.NewReader(rw), out: bufio.NewWriter(rw), limits: l}
}

// read returns the next message, or as much as it has of one beside an error.
// No message can be read after an error.
func (f *framer) read() ([]byte, error) {
	if f.chunked {
		return f.readChunks()
	}
	var message []byte
	for {
		part, err := f.in.ReadSlice('>')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return message, err
		}
		message = append(message, part...)
		if err := f.limits.CheckRequest(int64(len(message) - len(endOfMessage))); err != nil {
			return message, err
		}
		if body, done := bytes.CutSuffix(message, []byte(endOfMessage)); done {
			return body, nil
		}
	}
}

func (f *framer) readChunks() ([]byte, error) {
	var message bytes.Buffer
	for {
		size, err := f.readChunkHeader(message.Len() == 0)
		if err != nil || size == 0 {
			return message.Bytes(), err
		}
		if err := f.limits.CheckRequest(int64(message.Len()) + size); err != nil {
			// What has come of it may tell which request this is.
			start, _ := f.in.Peek(f.in.Buffered())
			return append(message.Bytes(), start...), err
		}
		// The buffer grows with what arrives, not with what is announced.
		if _, err := io.CopyN(&message, f.in, size); err != nil {
			return message.Bytes(), err
		}
	}
}

// readChunkHeader returns the size of the next chunk, or 0 at the end of a message.
func (f *framer) readChunkHeader(first bool) (int64, error) {
	if err := f.readChunkMark(first); err != nil {
		return 0, err
	}
	var digits []byte
	for len(digits) <= len("4294967295") {
		c, err := f.in.ReadByte()
		switch {
		case err != nil:
			return 0, err
		case c == '\n' && string(digits) == "#" && !first:
			return 0, nil
		case c == '\n':
			if size, err := strconv.ParseUint(string(digits), 10, 32); err == nil && digits[0] != '0' {
				return int64(size), nil
			}
			return 0, fmt.Errorf("%w: %q is not a size from 1 to %d", errFraming, digits, uint32(math.MaxUint32))
		}
		digits = append(digits, c)
	}
	return 0, fmt.Errorf("%w: a size is too long", errFraming)
}

// readChunkMark reads "\n#". Between messages it allows more white space, as clients leave after their hello.
func (f *framer) readChunkMark(first bool) error {
	for last := byte(0); ; {
		c, err := f.in.ReadByte()
		switch {
		case err != nil:
			return err
		case c == '#' && last == '\n':
			return nil
		case c == '\n' && last == 0, first && (c == '\n' || c == '\r' || c == ' '):
			last = c
		default:
			return fmt.Errorf("%w: a chunk must begin with a line feed and #", errFraming)
		}
	}
}

func (f *framer) write(message []byte) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	// A bufio.Writer keeps its first error for Flush.
	if !f.chunked {
		_, _ = f.out.Write(message)
		_, _ = f.out.WriteString(endOfMessage)
		return f.out.Flush()
	}
	for len(message) > 0 {
		size := min(len(message), chunkSize)
		for size < len(message) && !utf8.RuneStart(message[size]) {
			size++ // some clients decode each chunk by itself
		}
		_, _ = fmt.Fprintf(f.out, "\n#%d\n", size)
		_, _ = f.out.Write(message[:size])
		message = message[size:]
	}
	_, _ = f.out.WriteString(endOfChunks)
	return f.out.Flush()
}
