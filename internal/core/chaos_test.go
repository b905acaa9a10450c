package core_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/tree"
)

var chaosSeeds = flag.Int("chaos", 25, "how many seeds TestChaos runs")

// TestChaos makes random changes beside refusals, card pulls, link cuts, drift
// and restarts. A failure prints its script, which runs as a scenario.
func TestChaos(t *testing.T) {
	for seed := range *chaosSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c := &chaos{player: player{rig: newRig(t, t.TempDir())}, rand: rand.New(rand.NewPCG(uint64(seed), 1))}
				defer func() {
					if t.Failed() {
						t.Log("\n" + strings.Join(c.script, "\n"))
					}
				}()
				c.run("configure drift=" + c.pick("report", "report", "repair", "adopt"))
				c.run("set sim-hardware:lo9.description=theirs")
				for range 4 {
					for range 15 {
						c.step()
						c.checkViews()
					}
					c.quieten()
					c.checkQuiet()
				}
				c.checkRemoval()
			})
		})
	}
}

type chaos struct {
	player
	rand    *rand.Rand
	script  []string
	changes int
}

func (c *chaos) run(command string) string {
	reply := c.do(command)
	c.script = append(c.script, strings.TrimSuffix(command+" => "+reply, " => "))
	return reply
}

func (c *chaos) pick(choices ...string) string { return choices[c.rand.IntN(len(choices))] }

func (c *chaos) port() string { return c.pick("eth0/0", "eth0/1", "eth1/0", "lo1", "lo9") }

func (c *chaos) edits() string {
	var words []string
	for range 1 + c.rand.IntN(3) {
		into := c.pick("", "", "", "", "ephemeral:")
		words = append(words, c.pick(
			into+c.port()+".mtu="+c.pick("1500", "2000", "9999"),
			into+c.port()+".mtu="+c.pick("1500", "2000"),
			into+c.port()+".enabled="+c.pick("true", "false"),
			"-"+into+c.port()+c.pick("", ".mtu", ".enabled"),
			"!"+into+c.port()+`={"config":{"mtu":3000}}`,
			c.pick("", "-")+into+c.pick("/system/hostname=h", "/system/ssh={}", "/system/ntp/server=s", "/system/manual=m", "/system/uplink=lo1"),
			into+c.pick("/system/banner=b", "/system/ssh/port=23", `/system/search=["x","y"]`),
			"!"+into+"/system/rule="+c.pick(`[{"name":"a"},{"name":"b"}]`, `[{"name":"c"},{"name":"b"},{"name":"a"}]`),
			"-"+into+c.pick("/system", "/interfaces"),
		))
		if last := &words[len(words)-1]; strings.HasPrefix(*last, "-/system/") || strings.HasPrefix(*last, "-ephemeral:/system/") {
			*last, _, _ = strings.Cut(*last, "=")
		}
	}
	return strings.Join(words, " ")
}

func (c *chaos) options() string {
	c.changes++
	return fmt.Sprintf("--id=c%d %s %s", c.changes, c.pick("", "--async"), c.pick("", "", "--stop-on-error", "--continue-on-error"))
}

func (c *chaos) step() {
	switch n := c.rand.IntN(22); {
	case n < 10:
		c.run("& set " + c.options() + " " + c.edits())
	case n < 11:
		c.run(fmt.Sprintf("& revert %s c%d", c.options(), 1+c.rand.IntN(c.changes)))
	case n < 13:
		c.run("card " + c.pick("0", "1", "1") + " " + c.pick("in", "out"))
	case n < 15:
		c.run("link " + c.pick("up", "up", "down"))
	case n < 17:
		c.run(c.pick("hold h ", "fail f ") + c.pick(c.port()+".mtu", c.port(), "/system"))
	case n < 19:
		c.run("release " + c.pick("h", "f"))
	case n < 20:
		c.run("set " + c.pick("sim-hardware:eth0/0.mtu=777", "-sim-hardware:eth0/1.mtu"))
	case n < 21:
		c.run("sleep 61s")
	default:
		c.run("restart same-device " + c.pick("", "takeover"))
	}
}

func (c *chaos) quieten() {
	c.run("release h")
	c.run("link up")
	c.run("sleep 10m")
	for len(c.background) > 0 {
		if c.run("join") == "still waiting" {
			c.Fatal("a write never returned")
		}
	}
}

// checkViews holds each view, as derived from the last, against one derived afresh.
func (c *chaos) checkViews() {
	t := c.target()
	s, fresh := t.Snapshot(), view.NewReader(t.Target)
	for _, spec := range []view.Spec{
		{}, {Origin: "applied"}, {Origin: "system"}, {Origin: "operational", Defaults: view.Trim}, {Origin: view.Events},
		{Origin: view.AllCfg, WithState: true}, {Origin: view.DiffCfgOnly}, {Origin: view.AllCfg, Metadata: true, Masked: true},
	} {
		if got, want := devicetest.JSON(t.Views.Read(s, spec)), devicetest.JSON(fresh.Read(s, spec)); got != want {
			c.Fatalf("view %+v:\n got %s\nwant %s", spec, got, want)
		}
	}
}

func (c *chaos) checkQuiet() {
	s := c.target().Snapshot()
	if len(s.Unfinished) > 0 {
		c.Fatalf("%d changes are unfinished", len(s.Unfinished))
	}
	differing := 0
	tree.DiffLeaves(s.Intended, s.Applied, func(p tree.Path, leaf tree.LeafChange) {
		differing++
		if v := s.Unapplied().At(p); v.Reason == "" || strings.Contains(v.Reason, "unreachable") {
			c.Fatalf("%s differs (%q, %q), with verdict %v", p, leaf.Old, leaf.New, v)
		}
	})
	if counted := s.Counts().Waiting + s.Counts().Failed; counted < differing {
		c.Fatalf("%d leaves differ, and %d are counted", differing, counted)
	}
	if got, want := devicetest.JSON(tree.Pick.Of(s.Intended, s.Applied)), devicetest.JSON(tree.Pick.Of(s.Intended, s.Hardware)); got != want {
		c.Fatalf("applied is not what the hardware holds:\n%s\n%s", got, want)
	}
	if theirs := c.do("get sim-hardware:lo9.description"); theirs != "theirs" {
		c.Fatalf("what someone else wrote is now %s", theirs)
	}
	seen := map[string]bool{}
	for i, r := range s.Completed {
		if seen[r.SyncID] || r.Seq != uint64(i+1) {
			c.Fatalf("change %d, %s, completed twice or out of order", r.Seq, r.SyncID)
		}
		seen[r.SyncID] = true
	}
	stored := func() []byte {
		return jsonwire.Append(nil, c.target().Snapshot().Intended, jsonwire.Format{IETF: true})
	}
	before := stored()
	if c.run("restart same-device takeover"); !slices.Equal(before, stored()) {
		c.Fatalf("the store disagrees with memory:\n%s\n%s", before, stored())
	}
}

// checkRemoval deletes everything, after which nothing that the gateway wrote may be left.
func (c *chaos) checkRemoval() {
	c.run("release f")
	if got := c.run("set -/ -ephemeral:/"); got != "ok" {
		c.Fatalf("deleting everything: %s", got)
	}
	c.target().Snapshot().Hardware.Walk(nil, func(p tree.Path, leaf tree.Leaf) bool {
		if v := leaf.String(); !p.Last().Schema.Identifies && v != "theirs" && v != "777" && p.Last().Schema.Name != "type" {
			c.Errorf("%s = %s was left on the device", p, v)
		}
		return true
	})
	if left := c.do("get sim-hardware:/system") + c.do("get applied:/ explicit"); left != "nonenone" {
		c.Errorf("left over: %s", left)
	}
}
