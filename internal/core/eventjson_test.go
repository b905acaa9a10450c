package core

import (
	"encoding/json"
	"flag"
	"os"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/yang/tree"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // the command line can still choose another
	os.Exit(m.Run())
}

// rapid.Make fills every field, so one that is added to an event and not to its writer fails here.
func TestEventsReadBackAsEncodingJSONWouldHaveThem(t *testing.T) {
	t.Run("record", rapid.MakeCheck(func(t *rapid.T) {
		r := rapid.Make[Record]().Draw(t, "record")
		r.Seq >>= 1
		readsBack(t, &r, r.pair())
	}))
	t.Run("attempt", rapid.MakeCheck(func(t *rapid.T) {
		a := rapid.Make[Attempt]().Draw(t, "attempt")
		a.Seq >>= 1
		readsBack(t, &a, a.pair())
	}))
}

func readsBack[T any](t *rapid.T, event *T, p store.Pair) {
	var got, want T
	reference, err := json.Marshal(event)
	if err == nil {
		err = json.Unmarshal(reference, &want)
	}
	if err == nil {
		err = json.Unmarshal(p.Value, &got)
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("%v\n got %s\nwant %s", err, p.Value, reference)
	}
}

func TestKeysAndFingerprintsAreThoseOfStoredChanges(t *testing.T) {
	if got := seqKey(changeKeys, 0x1a2b); got != "change/0000000000001a2b" {
		t.Errorf("the key is %s", got)
	}
	// The first half of the SHA-256 of "set stop-on-error true\n\0remove\t\t\n\0\0".
	r := Request{Options: Options{OnError: StopOnError, Prune: true}, Ephemeral: []tree.Edit{{Op: tree.Remove}}}
	if got := fingerprint("set", r); got != "44e9f525c6110fb81c062c376bcc0f85" {
		t.Errorf("the fingerprint is %s", got)
	}
}
