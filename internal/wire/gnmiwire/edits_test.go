package gnmiwire_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/internal/testing/wiretest"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/tree"
)

func TestTheSetRequestOfADiffTurnsOneTreeIntoTheOther(t *testing.T) {
	s := wiretest.Schema(t)
	seeded.Check(t, func(t *rapid.T) {
		a, b := wiretest.Config(t, s), wiretest.Config(t, s)
		request := gnmiwire.SetRequest(tree.Diff(a, b), b, rapid.SampledFrom(gnmiwire.Encodings()).Draw(t, "encoding"))
		apply := func(edits []tree.Edit, err error) {
			if err == nil {
				a, err = tree.Apply(a, edits...)
			}
			if err != nil {
				t.Fatalf("%v\n%v", err, request)
			}
		}
		write := func(op tree.Op, updates []*gnmi.Update) {
			for _, u := range updates {
				ed, err := gnmiwire.Write(s.Root, op, u.GetPath(), u.GetVal(), jsonwire.Options{})
				apply([]tree.Edit{ed}, err)
			}
		}
		for _, p := range request.GetDelete() {
			apply(gnmiwire.Delete(s.Root, p))
		}
		write(tree.Replace, request.GetReplace())
		write(tree.Merge, request.GetUpdate())
		if diff := wiretest.Differences(a, b); diff != "" {
			t.Fatalf("still differs at\n%s\n%v", diff, request)
		}
	})
}

func TestStatusOfEachKindOfError(t *testing.T) {
	for err, want := range map[error]codes.Code{
		nil:                       codes.OK,
		errors.New("disk"):        codes.Internal,
		context.DeadlineExceeded:  codes.DeadlineExceeded,
		status.Error(15, "relay"): codes.DataLoss,
		fmt.Errorf("lab1: %w", fault.New(fault.RolledBack, "no")): codes.Aborted,
	} {
		if got := status.Code(gnmiwire.Status(err)); got != want {
			t.Errorf("%v is %v, want %v", err, got, want)
		}
	}
	for code := fault.Invalid; code <= fault.Denied; code++ {
		err := gnmiwire.Status(fault.New(code, "%s, so mend it", strings.Repeat("é", 9000)))
		if message := status.Convert(err).Message(); err == nil || len(message) > 4096 || !strings.HasSuffix(message, "mend it") {
			t.Errorf("fault %d gives %.60v", code, err)
		}
	}
}
