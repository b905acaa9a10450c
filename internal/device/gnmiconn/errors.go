package gnmiconn

import (
	"cmp"
	"errors"
	"regexp"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// A Cause is why a call has failed.
type Cause uint8

// The causes. From Refused on, they are the device's answer to the request.
const (
	Unreachable Cause = iota
	Silent
	BadTLS
	LoginRefused
	Refused
	Throttled
	Locked // someone else holds a lock
)

// An Error is the failure of a call. It never has the password in it.
type Error struct {
	Cause Cause
	Code  codes.Code
	// Words are the device's own, or gRPC's.
	Words string
	text  string
}

// Error names the device, and says what to do where that is known.
func (e *Error) Error() string { return e.text }

// IsAnswer reports whether the device has taken in the request, and turned it down.
func (e *Error) IsAnswer() bool { return e.Cause >= Refused }

// Failure returns the *Error in err. Any other error counts as Unreachable.
func Failure(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	return &Error{Code: codes.Unknown, Words: err.Error(), text: err.Error()}
}

// IsRefusal reports whether err is a no that trying again will not change.
func IsRefusal(err error) bool { return err != nil && Failure(err).Cause == Refused }

const loginRefusedText = "it refuses the username or the password"

// lockWords is how devices say that another session keeps them from taking a Set. gNMI has no code for it.
var lockWords = regexp.MustCompile(`(?i)\b(is|are|been|already|currently) locked\b|\blocked by\b|\block[- ](is )?(held|denied)\b|\b(holds?|has) (an? |the )?(exclusive )?lock\b|\bexclusive (session|lock|access|mode)\b`)

// transportFaults tell apart, by gRPC's words, the ways in which no connection comes about.
var transportFaults = []struct {
	words string
	cause Cause
	text  string
}{
	{"connection refused", Unreachable, "the port is closed; check the address, and that the device's gNMI server is on"},
	{"no such host", Unreachable, "there is no host of that name"},
	{"does not look like a TLS handshake", BadTLS, "it does not speak TLS; for plain text, set insecure: true"},
	{"unknown authority", BadTLS, "its TLS certificate is from a CA that is not trusted; give that as ca under tls"},
	{"expired or is not yet valid", BadTLS, "its TLS certificate has expired, or a clock is wrong"},
	{"certificate is valid for", BadTLS, "its TLS certificate is for another name; give that as server-name under tls"},
	{"not valid for any names", BadTLS, "its TLS certificate has no name; give it one, or set skip-verify under tls"},
	{"contain any IP SANs", BadTLS, "its TLS certificate is not for that address; give its name as server-name under tls"},
	{"legacy Common Name", BadTLS, "its TLS certificate has only a common name; give it a subject alternative name, or set skip-verify under tls"},
	{"tls: certificate required", BadTLS, "it wants a TLS client certificate; give cert and key under tls"},
	{"tls: protocol version", BadTLS, "it has no TLS version in common with the gateway, which needs 1.2 or later"},
	{"remote error: tls", BadTLS, "it refuses the gateway's side of TLS; check cert and key under tls"},
	{"authentication handshake failed", BadTLS, "the TLS handshake failed"},
}

func (c *Conn) explain(err error) *Error {
	e := &Error{Cause: Refused, Code: status.Code(err), Words: c.words(err)}
	text := e.Words
	switch {
	case e.Code == codes.DeadlineExceeded:
		e.Cause = Silent
		text = "it does not answer"
	case e.Code == codes.Unauthenticated:
		e.Cause = LoginRefused
		text = loginRefusedText + ": " + text
	case e.Code == codes.Unavailable || e.Code == codes.Canceled:
		// A Set may have been taken before the connection went, whatever the words are.
		e.Cause, text = c.explainTransport(text)
	case e.Code == codes.ResourceExhausted && !strings.Contains(text, "larger than max"):
		e.Cause = Throttled
	case e.Code != codes.InvalidArgument && e.Code != codes.NotFound && lockWords.MatchString(text):
		e.Cause = Locked
	}
	e.text = c.options.Address + ": " + text
	return e
}

func (c *Conn) explainTransport(words string) (Cause, string) {
	for _, fault := range transportFaults {
		if strings.Contains(words, fault.words) {
			return fault.cause, fault.text + " (" + words + ")"
		}
	}
	if c.options.Insecure && strings.Contains(words, "server preface") {
		return BadTLS, "it hangs up on plain text; if it speaks TLS, give tls in place of insecure (" + words + ")"
	}
	return Unreachable, words
}

// words returns the text of a status, without gRPC's wrapping and without the password.
func (c *Conn) words(err error) string {
	st := status.Convert(err)
	text := cmp.Or(st.Message(), st.Code().String())
	if inner, ok := strings.CutPrefix(text, `connection error: desc = "`); ok {
		text = strings.NewReplacer("transport: ", "", "Error while dialing: ", "", `\"`, `"`).Replace(strings.TrimSuffix(inner, `"`))
	}
	// The word itself would be given away by its masking.
	if c.password != "" && c.password != "password" {
		text = strings.ReplaceAll(text, c.password, "****")
	}
	return text
}
