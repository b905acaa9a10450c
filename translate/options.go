package translate

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"google.golang.org/grpc/metadata"

	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

// The values of the headers that have a fixed set, indexed by the field's number.
var (
	syncBehaviors = []string{"", "sync", "async"}
	errorOptions  = []string{"", "rollback-on-error", "stop-on-error", "continue-on-error"}
	booleans      = []string{"false", "true"}
	results       = []string{"", ResultOK, ResultApplyWarning, ResultAccepted}
)

// ParseOptions returns the options that a request gives in its headers, in its
// message, or in both. Either may be nil, and so is the result if the request
// gives no option. A bad value, or two values for one option, is an error.
func ParseOptions(headers metadata.MD, message *opstatev1.Options) (*opstatev1.Options, error) {
	if len(message.ProtoReflect().GetUnknown()) > 0 {
		// Ignoring an option, as one might a dry run, can change a device.
		return nil, errors.New("the options have a field that this version of opstate does not know")
	}
	r := optionReader{given: metadata.Join(headers, OptionsMetadata(message))}
	options := &opstatev1.Options{
		SyncBehavior: opstatev1.SyncBehavior(r.choice(HeaderSyncBehavior, syncBehaviors)),
		ErrorOption:  opstatev1.ErrorOption(r.choice(HeaderErrorOption, errorOptions)),
		SyncId:       r.text(HeaderSyncID),
		AppTag:       r.text(HeaderAppTag),
		DryRun:       r.choice(HeaderDryRun, booleans) == 1,
		Prune:        r.choice(HeaderPrune, booleans) == 1,
	}
	if r.err != nil || (!r.found && message == nil) {
		return nil, r.err
	}
	return options, nil
}

type optionReader struct {
	given metadata.MD
	found bool
	err   error
}

func (r *optionReader) text(header string) string {
	values := r.given.Get(header)
	if len(values) == 0 {
		return ""
	}
	r.found = true
	for _, v := range values {
		switch {
		case !utf8.ValidString(v):
			r.err = fmt.Errorf("%s: %q is not valid UTF-8", header, v)
		case v != values[0]:
			r.err = fmt.Errorf("%s is given as both %q and %q; give it once", header, values[0], v)
		}
	}
	return values[0]
}

func (r *optionReader) choice(header string, names []string) int {
	if len(r.given.Get(header)) == 0 {
		return 0
	}
	value := r.text(header)
	i := slices.Index(names, value)
	if i < 0 || value == "" {
		allowed := strings.TrimPrefix(strings.Join(names, ", "), ", ")
		r.err = fmt.Errorf("%s: %q is not one of %s", header, value, allowed)
	}
	return i
}

// OptionsMetadata returns the headers that say what o says. gRPC headers hold
// only printable ASCII; OptionsExtension carries any text.
func OptionsMetadata(o *opstatev1.Options) metadata.MD {
	md := metadata.MD{}
	set := func(header, value string) {
		if value != "" {
			md.Set(header, value)
		}
	}
	set(HeaderSyncBehavior, spell(syncBehaviors, int(o.GetSyncBehavior())))
	set(HeaderErrorOption, spell(errorOptions, int(o.GetErrorOption())))
	set(HeaderSyncID, o.GetSyncId())
	set(HeaderAppTag, o.GetAppTag())
	if o.GetDryRun() {
		set(HeaderDryRun, "true")
	}
	if o.GetPrune() {
		set(HeaderPrune, "true")
	}
	return md
}

// ResultString returns r as TrailerResult spells it, and "" for no result.
func ResultString(r opstatev1.Result) string {
	return spell(results, int(r))
}

// spell gives a number that has no name as digits, which no header accepts.
func spell(names []string, n int) string {
	if n < 0 || n >= len(names) {
		return fmt.Sprint(n)
	}
	return names[n]
}
