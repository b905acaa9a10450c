package translate_test

import (
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

var everyOption = &opstatev1.Options{
	SyncBehavior: opstatev1.SyncBehavior_SYNC_BEHAVIOR_ASYNC,
	ErrorOption:  opstatev1.ErrorOption_ERROR_OPTION_CONTINUE_ON_ERROR,
	SyncId:       "id", AppTag: "tag", DryRun: true, Prune: true,
}

func TestParseOptions(t *testing.T) {
	everyHeader := metadata.Pairs("opstate-sync-behavior", "async", "opstate-error-option", "continue-on-error",
		"opstate-sync-id", "id", "opstate-app-tag", "tag", "opstate-dry-run", "true", "opstate-prune", "true")
	for name, c := range map[string]struct {
		headers       metadata.MD
		message, want *opstatev1.Options
	}{
		"none":             {headers: metadata.Pairs("username", "a")},
		"headers":          {headers: everyHeader, want: everyOption},
		"written headers":  {headers: translate.OptionsMetadata(everyOption), want: everyOption},
		"message":          {message: everyOption, want: everyOption},
		"both, agreeing":   {everyHeader, everyOption, everyOption},
		"an empty message": {message: &opstatev1.Options{}, want: &opstatev1.Options{}},
		"a default":        {headers: metadata.Pairs("opstate-prune", "false"), want: &opstatev1.Options{}},
		"some of each": {
			metadata.Pairs("opstate-sync-id", "id"), &opstatev1.Options{AppTag: "é"},
			&opstatev1.Options{SyncId: "id", AppTag: "é"},
		},
	} {
		if got, err := translate.ParseOptions(c.headers, c.message); err != nil || !proto.Equal(got, c.want) {
			t.Errorf("%s: got %v, %v; want %v", name, got, err, c.want)
		}
	}
}

func TestBadOptions(t *testing.T) {
	newer := &opstatev1.Options{}
	newer.ProtoReflect().SetUnknown([]byte{0x78, 1})
	for want, c := range map[string]struct {
		headers metadata.MD
		message *opstatev1.Options
	}{
		`"later" is not one of sync, async`: {headers: metadata.Pairs("opstate-sync-behavior", "later")},
		`"" is not one of rollback`:         {headers: metadata.Pairs("opstate-error-option", "")},
		`"yes" is not one of false, true`:   {headers: metadata.Pairs("opstate-dry-run", "yes")},
		`"7" is not one of`:                 {message: &opstatev1.Options{ErrorOption: 7}},
		`both "a" and "b"`:                  {headers: metadata.Pairs("opstate-sync-id", "a", "opstate-sync-id", "b")},
		`both "sync" and "async"`:           {metadata.Pairs("opstate-sync-behavior", "sync"), everyOption},
		`both "false" and "true"`:           {metadata.Pairs("opstate-dry-run", "false"), everyOption},
		"not valid UTF-8":                   {headers: metadata.Pairs("opstate-app-tag", "\xff")},
		"does not know":                     {message: newer},
	} {
		if _, err := translate.ParseOptions(c.headers, c.message); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want an error with %s", err, want)
		}
	}
}

func registered(id gnmi_ext.ExtensionID, msg string) *gnmi_ext.Extension {
	return &gnmi_ext.Extension{Ext: &gnmi_ext.Extension_RegisteredExt{RegisteredExt: &gnmi_ext.RegisteredExtension{Id: id, Msg: []byte(msg)}}}
}

func TestOptionsExtension(t *testing.T) {
	ours, err := translate.OptionsExtension(everyOption)
	if err != nil {
		t.Fatal(err)
	}
	other := registered(5, "\xff")
	for name, c := range map[string]struct {
		extensions []*gnmi_ext.Extension
		want       *opstatev1.Options
		fails      bool
	}{
		"among others": {extensions: []*gnmi_ext.Extension{other, ours}, want: everyOption},
		"absent":       {extensions: []*gnmi_ext.Extension{other}},
		"twice":        {extensions: []*gnmi_ext.Extension{ours, ours}, fails: true},
		"broken":       {extensions: []*gnmi_ext.Extension{registered(999, "\xff")}, fails: true},
	} {
		if got, err := translate.OptionsFromExtensions(c.extensions); (err != nil) != c.fails || !proto.Equal(got, c.want) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestOutcomeExtension(t *testing.T) {
	want := &opstatev1.Outcome{SyncId: "id", Result: opstatev1.Result_RESULT_APPLY_WARNING, Warning: "no card"}
	extension, err := translate.OutcomeExtension(want)
	if err != nil {
		t.Fatal(err)
	}
	got, err := translate.OutcomeFromExtensions([]*gnmi_ext.Extension{extension})
	if err != nil || !proto.Equal(got, want) || translate.ResultString(got.GetResult()) != "apply-warning" {
		t.Errorf("got %v, %v", got, err)
	}
}
