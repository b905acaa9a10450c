//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// The roles of opstate, where it stands in line with the other relays.
const (
	roleGateway  = "opstate"
	roleReleased = "released opstate"
)

// memoryInterfaces is how many interfaces' counters a relay holds when its memory is measured.
const memoryInterfaces = 100_000

// A load is as much telemetry as the reference can deliver on two cores, with room to spare.
type load struct {
	subscribers, interfaces int
	limit                   float64 // of the reference's CPU time
}

var (
	oneSubscriber      = load{1, 2000, 1.0 / 2}
	tenSubscribers     = load{10, 1000, 1.0 / 5}
	hundredSubscribers = load{100, 100, 1.0 / 7}
)

func (ld load) measure() string {
	if ld.subscribers == 1 {
		return "CPU per delivered leaf, 1 subscriber"
	}
	return fmt.Sprintf("CPU per delivered leaf, %d subscribers", ld.subscribers)
}

// relay starts a source, and a server in the given role that follows it. It
// returns once the server has the last interface's counters.
func (l *lab) relay(ctx context.Context, role string, interfaces int, still bool) (*server, error) {
	src, err := l.actor(ctx, roleSource, "--interfaces", strconv.Itoa(interfaces), "--still="+strconv.FormatBool(still))
	if err != nil {
		return nil, err
	}
	var s *server
	targets := fmt.Sprintf("%s  %s: {driver: gnmi, address: %q, insecure: true}\n", simulatedTarget, deviceTarget, src.addr)
	switch role {
	case roleGateway:
		s, err = l.gateway(ctx, l.binary, targets)
	case roleReleased:
		s, err = l.gateway(ctx, l.released, targets)
	default:
		s, err = l.actor(ctx, role, "--source", src.addr)
	}
	if err != nil {
		return nil, err
	}
	client, err := l.connect(s)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := open(ctx, client, onChange(deviceTarget, counters(interfaceName(interfaces-1))))
	for t := (tally{}); err == nil && t.leaves == 0; {
		err = stream.RecvMsg(&t)
	}
	return s, err
}

// audience counts the leaves that reach a server's subscribers.
type audience struct {
	gnmi.UnimplementedGNMIServer

	leaves atomic.Int64
	failed atomic.Pointer[error]
}

func (l *lab) gather(ctx context.Context, s *server, subscribers int) (*audience, error) {
	var a audience
	for range subscribers {
		client, err := l.connect(s)
		if err != nil {
			return nil, err
		}
		stream, _, err := synced(ctx, client, onChange(deviceTarget, counters("*")))
		if err != nil {
			return nil, err
		}
		go a.listen(stream)
	}
	return &a, nil
}

func (a *audience) listen(stream gnmi.GNMI_SubscribeClient) {
	var t tally
	for {
		if err := stream.RecvMsg(&t); err != nil {
			a.failed.Store(new(fmt.Errorf("a subscriber was cut off: %w", err)))
			return
		}
		a.leaves.Add(int64(t.leaves))
	}
}

func (a *audience) count() (int64, error) {
	if err := a.failed.Load(); err != nil {
		return 0, *err
	}
	return a.leaves.Load(), nil
}

// Get returns the count, for an audience that is a process of its own.
func (a *audience) Get(context.Context, *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	leaves, err := a.count()
	count := &gnmi.Update{Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_IntVal{IntVal: leaves}}}
	return &gnmi.GetResponse{Notification: []*gnmi.Notification{{Update: []*gnmi.Update{count}}}}, err
}

// countBetweenRounds waits for the calm before a round, and asks such an audience.
func countBetweenRounds(ctx context.Context, a gnmi.GNMIClient) (leaves, second int64, err error) {
	if err := sleep(ctx, (untilNextRound()+900*time.Millisecond)%time.Second); err != nil {
		return 0, 0, err
	}
	reply, err := a.Get(ctx, &gnmi.GetRequest{})
	if err != nil {
		return 0, 0, err
	}
	return reply.GetNotification()[0].GetUpdate()[0].GetVal().GetIntVal(), time.Now().Unix(), nil
}

// delivery is what a relay did under a load.
type delivery struct {
	cpuPerLeaf float64 // seconds
	share      float64 // of the leaves that were offered
}

func (l *lab) deliver(ctx context.Context, role string, ld load) (delivery, error) {
	defer l.clear()
	rounds := max(l.size(8), 3)
	s, err := l.relay(ctx, role, ld.interfaces, false)
	if err != nil {
		return delivery{}, err
	}
	a, err := l.gather(ctx, s, ld.subscribers)
	if err != nil {
		return delivery{}, err
	}
	// After one round of warming up, the window opens and closes in the calm just before a round.
	if err := sleep(ctx, untilNextRound()+time.Second-20*time.Millisecond); err != nil {
		return delivery{}, err
	}
	l.profile(s, fmt.Sprint("cpu", ld.subscribers), rounds)
	cpuBefore, err1 := s.cpu()
	leavesBefore, err2 := a.count()
	err3 := sleep(ctx, time.Duration(rounds)*time.Second)
	cpu, err4 := s.cpu()
	leaves, err5 := a.count()
	if err := errors.Join(err1, err2, err3, err4, err5); err != nil {
		return delivery{}, err
	}
	if leaves == leavesBefore {
		return delivery{}, errors.New("no leaf arrived")
	}
	arrived := float64(leaves - leavesBefore)
	offered := rounds * ld.interfaces * len(counterNames) * ld.subscribers
	return delivery{(cpu - cpuBefore).Seconds() / arrived, arrived / float64(offered)}, nil
}

func telemetryCPU(ld load) func(*lab, context.Context) ([]row, error) {
	return func(l *lab, ctx context.Context) ([]row, error) {
		got := map[string]delivery{}
		for _, role := range []string{roleGateway, roleReference, roleFloor} {
			var err error
			if got[role], err = l.deliver(ctx, role, ld); err != nil {
				return nil, fmt.Errorf("%s: %w", role, err)
			}
		}
		own := got[roleGateway]
		reference := got[roleReference]
		floor := got[roleFloor]
		return []row{{
			measure: ld.measure(), unit: seconds, value: own.cpuPerLeaf,
			against: "the reference", baseline: reference.cpuPerLeaf, limit: ld.limit,
			note: fmt.Sprintf("%.1f × the floor's %s; %.0f%% of leaves arrived (reference %.0f%%, floor %.0f%%)",
				own.cpuPerLeaf/floor.cpuPerLeaf, seconds(floor.cpuPerLeaf), 100*own.share, 100*reference.share, 100*floor.share),
		}}, nil
	}
}

func (l *lab) memory(ctx context.Context) ([]row, error) {
	interfaces := l.size(memoryInterfaces)
	own, err := l.residentWith(ctx, roleGateway, interfaces)
	if err != nil {
		return nil, err
	}
	reference, err := l.residentWith(ctx, roleReference, interfaces)
	if err != nil {
		return nil, err
	}
	return []row{{
		measure: memoryMeasure(interfaces), unit: mebibytes, value: own,
		against: "the reference", baseline: reference, limit: 1.0 / 8,
	}}, nil
}

func memoryMeasure(interfaces int) string {
	return fmt.Sprintf("Resident memory at %s leaves", count(interfaces*len(counterNames)))
}

// residentWith returns the memory that a relay takes to hold the interfaces' counters.
func (l *lab) residentWith(ctx context.Context, role string, interfaces int) (float64, error) {
	defer l.clear()
	s, err := l.relay(ctx, role, interfaces, true)
	if err != nil {
		return 0, err
	}
	resident, err := s.resident(residentNow)
	if err != nil {
		return 0, err
	}
	client, err := l.connect(s)
	if err != nil {
		return 0, err
	}
	all := onChange(deviceTarget, counters("*"))
	all.Mode = gnmi.SubscriptionList_ONCE
	_, held, err := synced(ctx, client, all)
	if want := interfaces * len(counterNames); err == nil && held != want {
		err = fmt.Errorf("%s holds %d of %d leaves", role, held, want)
	}
	return resident, err
}

func (l *lab) latencyUnderLoad(ctx context.Context) ([]row, error) {
	floor, err := l.emptySet(ctx)
	if err != nil {
		return nil, err
	}
	idle, err := l.medianSets(ctx, floor)
	if err != nil {
		return nil, err
	}
	s, err := l.relay(ctx, roleGateway, tenSubscribers.interfaces, false)
	if err != nil {
		return nil, err
	}
	// In this process, the subscribers would be queued ahead of the client that is timed.
	subscribers, err := l.actor(ctx, roleAudience, "--source", s.addr)
	if err != nil {
		return nil, err
	}
	a, err := l.connect(subscribers)
	if err != nil {
		return nil, err
	}
	leavesBefore, began, err := countBetweenRounds(ctx, a)
	if err != nil {
		return nil, err
	}
	l.profile(s, "latency", 5)
	times, empty, err := l.timeSetToUpdate(ctx, s, floor)
	if err != nil {
		return nil, err
	}
	leaves, ended, err := countBetweenRounds(ctx, a)
	if err != nil {
		return nil, err
	}
	offered := int(ended-began) * tenSubscribers.interfaces * len(counterNames) * tenSubscribers.subscribers
	return []row{{
		measure: "Set to its applied update under load, 99th percentile", unit: seconds, value: times.quantile(0.99),
		against: "the empty Set", baseline: idle[0],
		note: fmt.Sprintf("median %s; %.0f%% of the load's leaves arrived. Paced alike under that load, the empty Set has a median of %s and a 99th percentile of %s",
			seconds(times.median()), 100*float64(leaves-leavesBefore)/float64(offered), seconds(empty.median()), seconds(empty.quantile(0.99))),
	}}, nil
}

// timeSetToUpdate times Sets until a subscriber on another connection sees them applied.
func (l *lab) timeSetToUpdate(ctx context.Context, s *server, floor *editor) (times, empty timings, err error) {
	const sets, every = 2000, 5 * time.Millisecond
	e, err := l.configure(ctx, s, smallConfiguration)
	if err != nil {
		return nil, nil, err
	}
	client, err := l.connect(s)
	if err != nil {
		return nil, nil, err
	}
	stream, _, err := synced(ctx, client, onChange(simTarget, appliedMTU(interfaceName(0))))
	if err != nil {
		return nil, nil, err
	}
	pace := time.NewTicker(every)
	defer pace.Stop()
	for range l.size(sets) {
		<-pace.C
		if err := empty.time(func() error { return floor.setMTU(ctx) }); err != nil {
			return nil, nil, err
		}
		<-pace.C
		began := time.Now()
		set := make(chan error, 1)
		go func() { set <- e.setMTU(ctx) }()
		response, err := stream.Recv()
		times = append(times, time.Since(began))
		if err := errors.Join(<-set, err); err != nil {
			return nil, nil, err
		}
		if !slices.ContainsFunc(response.GetUpdate().GetUpdate(), func(u *gnmi.Update) bool { return u.GetVal().GetUintVal() == e.mtu() }) {
			return nil, nil, fmt.Errorf("after a Set of MTU %d came %v", e.mtu(), response)
		}
	}
	return times, empty, nil
}
