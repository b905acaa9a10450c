//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"
)

const (
	oneLeafSetMeasure  = "One-leaf sync Set, median"
	smallConfiguration = 100
	simulatedTarget    = "  " + simTarget + ": {driver: sim}\n"
)

// simulator starts a gateway with one simulated target, and configures that many interfaces.
func (l *lab) simulator(ctx context.Context, interfaces int) (*server, *editor, error) {
	s, err := l.gateway(ctx, l.binary, simulatedTarget)
	if err != nil {
		return nil, nil, err
	}
	e, err := l.configure(ctx, s, interfaces)
	return s, e, err
}

func (l *lab) configure(ctx context.Context, s *server, interfaces int) (*editor, error) {
	client, err := l.connect(s)
	if err != nil {
		return nil, err
	}
	e := &editor{client: client, target: simTarget}
	if interfaces == 0 {
		return e, nil
	}
	return e, e.replace(ctx, configuration(interfaces))
}

func (l *lab) emptySet(ctx context.Context) (*editor, error) {
	s, err := l.actor(ctx, roleEmptySet)
	if err != nil {
		return nil, err
	}
	return l.configure(ctx, s, 0)
}

// medianSets returns each editor's median time for a one-leaf Set. They take
// turns, so that whatever else the machine does weighs on all alike.
func (l *lab) medianSets(ctx context.Context, editors ...*editor) ([]float64, error) {
	const turns, setsPerTurn = 40, 50
	times := make([]timings, len(editors))
	for range l.size(turns) {
		for i, e := range editors {
			for range setsPerTurn {
				if err := times[i].time(func() error { return e.setMTU(ctx) }); err != nil {
					return nil, err
				}
			}
		}
	}
	medians := make([]float64, len(editors))
	for i, t := range times {
		medians[i] = t.median()
	}
	return medians, nil
}

func (l *lab) oneLeafSet(ctx context.Context) ([]row, error) {
	floor, err := l.emptySet(ctx)
	if err != nil {
		return nil, err
	}
	s, e, err := l.simulator(ctx, smallConfiguration)
	if err != nil {
		return nil, err
	}
	l.profile(s, "set", 3)
	medians, err := l.medianSets(ctx, e, floor)
	if err != nil {
		return nil, err
	}
	flush, err := l.medianFlush()
	if err != nil {
		return nil, err
	}
	return []row{{
		measure: oneLeafSetMeasure, unit: seconds, value: medians[0],
		against: "the empty Set", baseline: medians[1], limit: 4,
		note: "a bare write and flush takes " + seconds(flush) + " on this disk",
	}}, nil
}

// medianFlush returns the least that durability can cost: overwriting a block, and flushing it.
func (l *lab) medianFlush() (float64, error) {
	file, err := os.OpenFile(filepath.Join(l.scratch, "flush"), os.O_CREATE|os.O_WRONLY|syscall.O_DSYNC, 0o600)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	var times timings
	block := make([]byte, 4096)
	for range l.size(1000) {
		if err := times.time(func() error { _, err := file.WriteAt(block, 0); return err }); err != nil {
			return 0, err
		}
	}
	return times.median(), nil
}

func (l *lab) setAtScale(ctx context.Context) ([]row, error) {
	sizes := []int{smallConfiguration, l.size(10_000), l.size(100_000)}
	editors := make([]*editor, len(sizes))
	for i, n := range sizes {
		var err error
		if _, editors[i], err = l.simulator(ctx, n); err != nil {
			return nil, err
		}
	}
	medians, err := l.medianSets(ctx, editors...)
	if err != nil {
		return nil, err
	}
	at := func(i int, limit float64) row {
		return row{
			measure: fmt.Sprintf("One-leaf sync Set at %s interfaces", count(sizes[i])), unit: seconds, value: medians[i],
			against: "at " + count(sizes[0]), baseline: medians[0], limit: limit,
		}
	}
	return []row{at(1, 2), at(2, 1.5)}, nil
}

// bulkTimes are the times of whole-configuration operations at one size.
type bulkTimes struct{ replace, get, getDecoded, change, decode timings }

func (l *lab) bulk(ctx context.Context) ([]row, error) {
	const repeats = 5
	small := l.size(10_000)
	large := l.size(100_000)
	var atSmall, atLarge bulkTimes
	for range repeats {
		if err := l.timeBulk(ctx, small, &atSmall); err != nil {
			return nil, err
		}
		if err := l.timeBulk(ctx, large, &atLarge); err != nil {
			return nil, err
		}
	}
	return []row{{
		measure: fmt.Sprintf("Replace of %s interfaces", count(small)), unit: seconds, value: atSmall.replace.median(),
		against: "`encoding/json` decoding it", baseline: atSmall.decode.median(), limit: 10,
	}, {
		measure: "The same on those interfaces, each with another MTU", unit: seconds, value: atSmall.change.median(),
		against: "`encoding/json` decoding it", baseline: atSmall.decode.median(), limit: 10,
	}, {
		measure: fmt.Sprintf("Replace of %s interfaces", count(large)), unit: seconds, value: atLarge.replace.median(),
		against: "of " + count(small), baseline: atSmall.replace.median(), limit: 12,
	}, {
		measure: fmt.Sprintf("Get of everything at %s interfaces", count(large)), unit: seconds, value: atLarge.get.median(),
		against: "at " + count(small), baseline: atSmall.get.median(), limit: 12,
		note: fmt.Sprintf("with the client's own decoding, %s and %s: %.1f ×",
			seconds(atLarge.getDecoded.median()), seconds(atSmall.getDecoded.median()), atLarge.getDecoded.median()/atSmall.getDecoded.median()),
	}}, nil
}

// timeBulk configures a new gateway, so that every leaf is validated, stored and applied.
func (l *lab) timeBulk(ctx context.Context, interfaces int, times *bulkTimes) error {
	defer l.clear()
	body := configuration(interfaces)
	runtime.GC()
	if err := times.decode.time(func() error { return json.Unmarshal(body, new(any)) }); err != nil {
		return err
	}
	s, e, err := l.simulator(ctx, 1)
	if err != nil {
		return err
	}
	l.profile(s, fmt.Sprint("bulk", interfaces), 3+interfaces/25_000)
	if err := times.replace.time(func() error { return e.replace(ctx, body) }); err != nil {
		return err
	}
	if err := l.timeGet(ctx, s, len(body), times); err != nil {
		return err
	}
	body = bytes.ReplaceAll(body, []byte(`"mtu":1500`), []byte(`"mtu":1600`))
	return times.change.time(func() error { return e.replace(ctx, body) })
}

// timeGet times a Get of everything until its last byte, and until the client has decoded it.
func (l *lab) timeGet(ctx context.Context, s *server, configured int, times *bulkTimes) error {
	conn, err := dial(s.addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	if _, err := gnmi.NewGNMIClient(conn).Capabilities(ctx, &gnmi.CapabilityRequest{}); err != nil {
		return err
	}
	// Or the client would take the small reply into memory that the last large one left it.
	debug.FreeOSMemory()
	var got stamped
	request := &gnmi.GetRequest{Path: []*gnmi.Path{{}}, Encoding: gnmi.Encoding_JSON_IETF}
	began := time.Now()
	if err := conn.Invoke(ctx, gnmi.GNMI_Get_FullMethodName, request, &got); err != nil {
		return err
	}
	times.get = append(times.get, got.arrived.Sub(began))
	times.getDecoded = append(times.getDecoded, time.Since(began))
	if size := proto.Size(&got.reply); size < configured {
		return fmt.Errorf("a Get returned %d bytes after %d were configured", size, configured)
	}
	return nil
}

func (l *lab) bystanders(ctx context.Context) ([]row, error) {
	subscribers := l.size(1000)
	_, alone, err := l.simulator(ctx, subscribers+1)
	if err != nil {
		return nil, err
	}
	s, watched, err := l.simulator(ctx, subscribers+1)
	if err != nil {
		return nil, err
	}
	for i := range subscribers {
		client, err := l.connect(s)
		if err != nil {
			return nil, err
		}
		if _, _, err := synced(ctx, client, onChange(simTarget, underInterface(interfaceName(i+1), "config"))); err != nil {
			return nil, err
		}
	}
	l.profile(s, "bystanders", 3)
	medians, err := l.medianSets(ctx, watched, alone)
	if err != nil {
		return nil, err
	}
	return []row{{
		measure: fmt.Sprintf("One change, %s subscribers on other paths", count(subscribers)), unit: seconds, value: medians[0],
		against: "with none", baseline: medians[1], limit: 1.5,
	}}, nil
}
