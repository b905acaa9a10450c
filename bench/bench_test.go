//go:build linux

package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"
)

func TestTallyCountsUpdatesAndNothingElse(t *testing.T) {
	n := &gnmi.Notification{Timestamp: 1, Prefix: counters("a"), Update: []*gnmi.Update{{}, {Path: counters("b")}}, Delete: []*gnmi.Path{{}}}
	for response, want := range map[*gnmi.SubscribeResponse]tally{
		{Response: &gnmi.SubscribeResponse_Update{Update: n}}: {leaves: 2},
		syncResponse: {sync: true},
	} {
		encoded, err := proto.Marshal(response)
		if err != nil {
			t.Fatal(err)
		}
		var got tally
		if err := got.read(encoded); err != nil || got != want {
			t.Errorf("%v counts as %+v, with error %v", response, got, err)
		}
	}
}

func TestPublishRewritesOnlyTheTable(t *testing.T) {
	docs := t.TempDir()
	page := filepath.Join(docs, "performance.md")
	if err := os.WriteFile(page, []byte("before\n"+tableBegins+"stale\n"+tableEnds+"\nafter\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	err := publish(docs, []row{
		{measure: "a < b", unit: seconds, value: 1e-6, against: "x", baseline: 8e-6, limit: 1.0 / 7},
		{measure: "c", unit: mebibytes, value: 3 << 30, against: "y", baseline: 1 << 30, limit: 1},
		{measure: "plain", unit: seconds, value: 30, against: "z", baseline: 1},
	})
	if err != nil {
		t.Fatal(err)
	}
	text, _ := os.ReadFile(page)
	for _, want := range []string{"before\n", "| a < b | 1 µs | x: 8 µs | 1/8 | 1/7 | pass |", "| 3,072 MiB | y: 1,024 MiB | 3 × | 1 × | **miss** |", "| plain | 30 s | z: 1 s | 30 × |  |  |  |", "\nafter\n"} {
		if !strings.Contains(string(text), want) || strings.Contains(string(text), "stale") {
			t.Errorf("want %q in:\n%s", want, text)
		}
	}
	svg, _ := os.ReadFile(filepath.Join(docs, "performance.svg"))
	var drawn struct {
		Rects []struct{} `xml:"rect"`
	}
	if err := xml.Unmarshal(svg, &drawn); err != nil || len(drawn.Rects) != 3 {
		t.Errorf("want a background and two bars (error %v) in:\n%s", err, svg)
	}
}

func TestTheTwoBinariesTakeTurnsAtGoingFirst(t *testing.T) {
	var order []string
	own, released, err := mediansByTurns(3, func(role string) (float64, error) {
		order = append(order, role)
		return float64(len(order)), nil
	})
	want := []string{roleGateway, roleReleased, roleReleased, roleGateway, roleGateway, roleReleased}
	if err != nil || !slices.Equal(order, want) || own != 4 || released != 3 {
		t.Errorf("the order is %q, and the medians are %v and %v (error %v)", order, own, released, err)
	}
}
