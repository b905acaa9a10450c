package core_test

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/eventlog"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/journal"
	"github.com/opstate/opstate/internal/core/reconcile"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/testing/scenario"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// TestScenarios runs testdata/scenarios, in the format of package scenario.
// Everything that can happen has happened before the next line.
// After "&", a command waits in the background for a later "join".
func TestScenarios(t *testing.T) {
	scenario.Run(t, "testdata/scenarios/*.txt", func(t *testing.T, script scenario.Script) {
		synctest.Test(t, func(t *testing.T) {
			p := &player{rig: newRig(t, t.TempDir())}
			script.Play(t, p.step)
		})
	})
}

type player struct {
	*rig
	background []chan string
}

func (p *player) play(script string) { scenario.Play(p, script, p.step) }

func (p *player) step(step scenario.Step) (string, error) { return p.do(step.Command), nil }

func (p *player) do(command string) string {
	defer synctest.Wait()
	words := strings.Fields(command)
	switch words[0] {
	case "&":
		p.target()
		reply := make(chan string, 1)
		p.background = append(p.background, reply)
		go func() { reply <- p.write(words[1], words[2:]) }()
		return ""
	case "join":
		select {
		case reply := <-p.background[0]:
			p.background = p.background[1:]
			return reply
		default:
			return "still waiting"
		}
	case "get", "status", "counts", "event", "attempt", "causes", "log", "sent", "history", "origin", "blockers":
		return shorten(p.read(words[0], words[1:]))
	case "configure", "stop", "restart", "upgrade", "sleep", "disk", "on", "retire", "purge", "churn":
		return p.arrange(words[0], words[1:])
	}
	return p.write(words[0], words[1:])
}

func (p *player) read(verb string, args []string) string {
	t := p.target()
	s := t.Snapshot()
	var all []string
	switch verb {
	case "history":
		at := time.Now().Add(-p.duration(args[0])).UnixNano()
		past, err := t.History(at, at)
		if err != nil {
			return reply(change.Outcome{}, err)
		}
		return p.get(past[0], args[1:])
	case "get":
		return p.get(s, args)
	case "status":
		v := s.Unapplied().At(devicetest.Path(p, t.Schema(), expand(args[0])))
		return cmp.Or(strings.TrimSuffix(v.Cause.Status().String()+": "+v.Reason, ": "), "applied")
	case "origin":
		annotate := view.Annotations(t.Target, s, view.Spec{Origin: view.Origin(datastore.Operational)}, true)
		return annotate(devicetest.Path(p, t.Schema(), expand(args[0])))[0].Value
	case "blockers":
		all = describeBlockers(s.Blockers)
	case "counts":
		return fmt.Sprintf("%+v converged=%v", s.Counts(), s.Converged())
	case "event":
		for _, r := range s.Completed {
			if r.SyncID == args[0] {
				all = append(all, fmt.Sprintf("%s rolled-back=%v %s %s", r.Result, r.RolledBack, r.ErrorPath, r.ErrorMessage))
			}
		}
	case "attempt":
		a := s.Attempts[len(s.Attempts)-1]
		all = append(all, a.Cause, string(a.Result))
		for _, o := range a.Objects {
			all = append(all, fmt.Sprintf("[%s %s %s: %s]", o.Operation, o.Path, o.Value, o.Reason))
		}
	case "causes":
		for _, a := range s.Attempts {
			all = append(all, a.Cause)
		}
	case "log":
		for _, r := range slices.Concat(s.Completed, s.Unfinished) {
			all = append(all, fmt.Sprintf("[%s %s %s]", r.Operation, cmp.Or(string(r.Result), string(r.Phase)), strings.Join(r.Edits, "; ")))
		}
	case "sent":
		all, p.devices[p.current].sent = append(all, describe(p.devices[p.current].sent)), nil
	}
	return cmp.Or(strings.TrimSpace(strings.Join(all, " ")), "none")
}

func describeBlockers(b *feed.Blockers) []string {
	var all []string
	for _, r := range b.Waiting {
		all = append(all, fmt.Sprintf("[%s is %s]", r.SyncID, r.Phase))
	}
	if c := b.Confirming; c != nil {
		all = append(all, fmt.Sprintf("[commit %s of session %d expires in %v]", c.ID, c.Session, time.Until(c.Deadline)))
	}
	for _, ds := range slices.Sorted(maps.Keys(b.Locks)) {
		all = append(all, fmt.Sprintf("[session %d locks %s]", b.Locks[ds].Holder.Session, ds))
	}
	if d := b.InDoubt; d != nil {
		all = append(all, fmt.Sprintf("[%s waits for %s: %s]", d.SyncID, d.Leader, d.Reason))
	}
	for _, prune := range b.Prunes {
		all = append(all, fmt.Sprintf("[prune %s]", prune.Scope))
	}
	return all
}

func (p *player) get(s *feed.Snapshot, args []string) string {
	spec := view.Spec{Masked: slices.Contains(args, "masked")}
	if slices.Contains(args, "explicit") {
		spec.Defaults = view.Explicit
	}
	spec, model, text := p.locate(args[0], spec)
	root, path := p.target().Views.Read(s, spec), devicetest.Path(p, model, text)
	switch {
	case !root.Contains(path):
		return "none"
	case path.AtValue():
		return root.LeafAt(path).String()
	}
	return devicetest.JSON(root.At(path))
}

func (p *player) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	if err != nil {
		p.Fatal(err)
	}
	return d
}

func (p *player) arrange(verb string, args []string) string {
	switch verb {
	case "on":
		p.current = args[0]
	case "sleep":
		time.Sleep(p.duration(args[0]))
	case "disk":
		// A target may be named after "full" or "free".
		for name, full := range p.diskFull {
			if len(args) == 1 || args[1] == name {
				full.Store(args[0] == "full")
			}
		}
	case "retire":
		// The gateway starts again with only the other target.
		p.current = map[string]string{"a": "b", "b": "a"}[args[0]]
		p.closeAll()
		p.fleet.Declare(map[string]*schema.Schema{p.current: p.settings.Schema}, "")
		return p.restart([]string{p.current}, args[1:])
	case "purge":
		decisions, err := journal.Decisions(context.Background(), p.store.Space(args[0]))
		if err == nil {
			_, err = p.fleet.Settle(context.Background(), args[0], decisions)
		}
		return reply(change.Outcome{}, err)
	case "churn":
		// So many changes that the log forgets all before them.
		for range eventlog.Retained {
			if got := p.write("set", []string{"/system/hostname=churn"}); got != "ok" {
				return got
			}
		}
	case "stop":
		// The next command for the target opens it again.
		p.closeAll()
		clear(p.devices)
	case "configure":
		p.configure(args)
	case "upgrade":
		p.source = strings.ReplaceAll(p.source, args[0], args[1])
		p.closeAll()
		p.compile()
		return p.restart([]string{"a"}, args[2:])
	case "restart":
		var open []string
		for _, t := range p.fleet.All() {
			open = append(open, t.Name())
		}
		p.closeAll()
		return p.restart(open, args)
	}
	return ""
}

func (p *player) restart(names, args []string) string {
	p.configure(args)
	for _, name := range names {
		if err := p.open(name, slices.Contains(args, "same-device")); err != nil {
			return err.Error()
		}
	}
	return ""
}

func (p *player) configure(args []string) {
	s := &p.settings
	s.BootStartup, s.KeepEphemeral = slices.Contains(args, "boot-startup"), slices.Contains(args, "takeover")
	s.DropOrphans = slices.Contains(args, "drop-orphans")
	for _, arg := range args {
		switch name, value, _ := strings.Cut(arg, "="); name {
		case "drift":
			s.Drift = map[string]reconcile.DriftPolicy{"repair": reconcile.RepairDrift, "adopt": reconcile.AdoptDrift}[value]
		case "ignore":
			s.Ignore = append(s.Ignore, devicetest.Path(p, s.Schema, expand(value)))
		case "write-only":
			s.WriteOnly = append(s.WriteOnly, devicetest.Path(p, s.Schema, expand(value)))
		case "unmirrored":
			s.Unmirrored = append(s.Unmirrored, devicetest.Path(p, s.Schema, expand(value)))
		case "max-queued":
			s.MaxQueued = int(value[0] - '0')
		}
	}
}

// options takes the words that begin with "--" out of args.
func (p *player) options(args []string) (o change.Options, rest []string) {
	for _, arg := range args {
		switch name, value, _ := strings.Cut(arg, "="); name {
		case "--async":
			o.Async = true
		case "--stop-on-error", "--continue-on-error":
			o.OnError = change.ErrorOption(name[2:])
		case "--id":
			o.SyncID = value
		case "--dry-run":
			o.DryRun = true
		case "--prune":
			o.Prune = true
		case "--confirm":
			o.Confirm = &change.Confirmation{ID: value, Timeout: time.Minute}
		case "--follows":
			o.Confirm.Follows = &value
		case "--final":
			o.Confirm.Final = true
		case "--persist":
			o.Confirm.Persist = true
		case "--timeout":
			o.Confirm.Timeout = p.duration(value)
		case "--tag":
			o.AppTag = value
		case "--session":
			o.Caller.Session = uint32(value[0] - '0')
		case "--election":
			o.Election = &change.Election{Low: uint64(value[0] - '0')}
		default:
			rest = append(rest, arg)
		}
	}
	return o, rest
}

var assignment = regexp.MustCompile(`^((?:[^\[=]|\[[^\]]*\])*)=(.*)$`)

// edit reads PATH=JSON, !PATH=JSON (replace), ^PATH=JSON (insert first), +PATH=JSON (create) or -PATH.
// A bare word is a string.
func (p *player) edit(word string) (view.Origin, tree.Edit) {
	if path, ok := strings.CutPrefix(word, "-"); ok {
		spec, model, text := p.locate(path, view.Spec{})
		return spec.Origin, tree.Edit{Op: tree.Remove, Path: devicetest.Path(p, model, text)}
	}
	m := assignment.FindStringSubmatch(strings.TrimLeft(word, "!^+"))
	spec, model, text := p.locate(m[1], view.Spec{})
	ed := devicetest.Merge(p, model, text, quoteBareWord(m[2]))
	switch word[0] {
	case '!':
		ed.Op = tree.Replace
	case '^':
		ed.Insert.Where = tree.First
	case '+':
		ed.Op = tree.Create
	}
	return spec.Origin, ed
}

func quoteBareWord(value string) string {
	if regexp.MustCompile(`^([\d{\["]|true|false)`).MatchString(value) {
		return value
	}
	return `"` + value + `"`
}

func (p *player) set(o change.Options, words []string) (change.Outcome, error) {
	r := change.Request{Options: o}
	var controls, hardware []tree.Edit
	var insert tree.Insert
	for _, word := range words {
		if key, ok := strings.CutPrefix(word, "--after="); ok {
			insert = tree.Insert{Where: tree.After, Point: tree.Key(key)}
			continue
		}
		origin, ed := p.edit(word)
		ed.Insert = cmp.Or(ed.Insert, insert)
		switch origin {
		case view.Sim:
			controls = append(controls, ed)
		case view.SimHardware:
			hardware = append(hardware, ed)
		default:
			if err := r.Add(cmp.Or(datastore.Name(origin), datastore.Running), ed); err != nil {
				return change.Outcome{}, err
			}
		}
	}
	if len(controls)+len(hardware) > 0 {
		return change.Outcome{}, p.target().Steer(controls, hardware)
	}
	return p.target().Set(context.Background(), r)
}

// transact reads words of the form TARGET@EDIT.
func (p *player) transact(o change.Options, words []string) (change.Outcome, error) {
	requests := map[string]change.Request{}
	for _, word := range words {
		name, word, _ := strings.Cut(word, "@")
		_, ed := p.edit(word)
		requests[name] = change.Request{Running: append(requests[name].Running, ed)}
	}
	outcomes, err := p.fleet.Transact(context.Background(), requests, o)
	return outcomes["a"], err
}

func (p *player) write(verb string, args []string) string {
	o, args := p.options(args)
	t, ctx, none := p.target(), context.Background(), change.Outcome{}
	switch verb {
	case "set":
		return reply(p.set(o, args))
	case "hold", "fail":
		rule := fmt.Sprintf(`sim:/rules/rule[name=%s]={"path":%q,"action":%q,"reason":"no"}`, args[0], expand(args[1]), verb)
		return reply(p.set(o, []string{rule}))
	case "release":
		return reply(p.set(o, []string{"-sim:/rules/rule[name=" + args[0] + "]"}))
	case "card":
		return reply(p.set(o, []string{fmt.Sprintf("sim:/linecards/linecard[slot=%s]/present=%v", args[0], args[1] == "in")}))
	case "link":
		return reply(p.set(o, []string{fmt.Sprint("sim:/reachable=", args[0] == "up")}))
	case "transact":
		return reply(p.transact(o, args))
	case "commit":
		return reply(t.Commit(ctx, o))
	case "discard":
		return reply(none, t.Discard(o.Caller))
	case "copy":
		return reply(t.Copy(ctx, datastore.Name(args[0]), datastore.Name(args[1]), o))
	case "revert":
		return reply(t.Revert(ctx, args[0], o))
	case "confirm":
		return reply(none, t.Confirm(o.Caller, args[0]))
	case "extend":
		return reply(none, t.Extend(o.Caller, args[0], p.duration(args[1])))
	case "cancel":
		return reply(t.Cancel(ctx, o.Caller, args[0]))
	case "lock":
		return reply(none, t.Lock(datastore.Name(args[0]), o.Caller))
	case "unlock":
		return reply(none, t.Unlock(datastore.Name(args[0]), o.Caller.Session))
	case "deafen":
		p.devices[p.current].deaf = true
		return ""
	case "hang-up":
		t.EndSession(o.Caller.Session)
		return ""
	}
	p.Fatalf("no command %q", verb)
	return ""
}

func reply(out change.Outcome, err error) string {
	switch {
	case err != nil:
		code := regexp.MustCompile(`code = (\w+)`).FindStringSubmatch(gnmiwire.Status(err).Error())[1]
		return shorten(code + " " + fault.From(err).Error())
	case out.Plan != nil:
		return "would send " + describe(out.Plan)
	}
	return shorten(strings.TrimSuffix(string(out.Result)+": "+out.Warning, ": "))
}
