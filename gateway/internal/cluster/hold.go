package cluster

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	// drainTime is how long requests in flight may take to finish, when a target moves by choice.
	drainTime     = time.Second
	maxRetryDelay = 2 * time.Second
	// planEvery makes one plan answer a burst of changes.
	planEvery = 10 * time.Millisecond
)

var errOwned = errors.New("another node owns it")

// A holding is a target that this node owns, or is claiming. Node.mu guards its fields.
type holding struct {
	drop, reopen context.CancelFunc
	// These are set while the target is open, and takes requests.
	open     context.Context
	requests *sync.WaitGroup
	// failure is why it could not be opened.
	failure error
}

// reconcile holds this node's share of the targets, until life or the session
// ends. It returns when all of them are closed.
func (s *session) reconcile(life context.Context) {
	n := s.node
	ctx, cancel := context.WithCancel(life)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	var holders sync.WaitGroup
	defer holders.Wait()
	// Planning holds the lock that requests need, so it gets a tenth of the time at most.
	for rest := time.Duration(0); pause(ctx, rest); {
		n.mu.Lock()
		began := time.Now()
		known := n.digest
		changed := n.changed
		share := s.share()
		for target, h := range n.held {
			if _, kept := slices.BinarySearch(share, target); !kept {
				h.drop()
			}
		}
		for _, target := range share {
			if n.held[target] == nil {
				wanted, drop := context.WithCancel(ctx)
				h := &holding{drop: drop, reopen: func() {}}
				n.held[target] = h
				holders.Go(func() { s.hold(wanted, life, target, h) })
			}
		}
		n.mu.Unlock()
		rest = max(planEvery, 9*time.Since(began))

		if s.publish(ctx, known) == nil {
			select {
			case <-changed:
			case <-ctx.Done():
			}
		}
	}
}

// share returns, in order, the targets that this node should own. It is called under Node.mu.
func (s *session) share() []string {
	n := s.node
	if n.session != s {
		return nil
	}
	nodes := []string{n.config.Address}
	for address, p := range n.peers {
		if address != n.config.Address && p.targets == n.digest {
			nodes = append(nodes, address)
		}
	}
	share := plan(n.targets, nodes, n.ownerAddresses())[n.config.Address]
	slices.Sort(share)
	return share
}

// publish tells the other nodes when this one's targets have changed.
func (s *session) publish(ctx context.Context, digest string) error {
	if digest == s.published {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	_, err := s.etcd.Do(ctx, s.record(digest))
	if err == nil {
		s.published = digest
	}
	return err
}

// hold keeps a target claimed and open for as long as it is wanted, and then lets it go.
func (s *session) hold(wanted, life context.Context, target string, h *holding) {
	n := s.node
	for delay := retryDelay; wanted.Err() == nil; {
		err := s.drive(wanted, target, h)
		if err == nil {
			delay = retryDelay
		}
		pause(wanted, delay)
		delay = min(2*delay, maxRetryDelay)
	}
	// A node that leaves frees all its targets at once, with its lease.
	for life.Err() == nil && s.ctx.Err() == nil && n.config.Store.Release(s.ctx, target, s.lease) != nil {
		pause(s.ctx, retryDelay)
	}
	n.update(func() { delete(n.held, target) })
}

// drive opens a target, and closes it when it stops or is no longer wanted.
func (s *session) drive(wanted context.Context, target string, h *holding) error {
	n := s.node
	serving, reopen := context.WithCancel(wanted)
	defer reopen()
	n.mu.Lock()
	h.reopen = reopen
	n.mu.Unlock()
	running, err := s.open(wanted, target, h)
	if err != nil {
		return err
	}
	open, closed := context.WithCancel(s.ctx)
	defer closed()
	requests := new(sync.WaitGroup)
	n.update(func() {
		h.open = open
		h.requests = requests
		h.failure = nil
		n.sameOpen.end()
	})
	n.config.Log.Info("driving a target", "target", target)

	select {
	case <-serving.Done():
	case <-running.Done:
	}

	n.update(func() {
		h.open = nil
		h.requests = nil
		n.sameOpen.end()
	})
	drained, cancel := context.WithTimeout(s.ctx, drainTime)
	defer cancel()
	go func() { requests.Wait(); cancel() }() // closing the target ends those that are left
	<-drained.Done()
	running.Close()
	n.config.Log.Info("stopped driving a target", "target", target)
	return nil
}

// open claims a target and opens it. Each claim is new, even of a target that
// this node owns already, to fence out a write of its own that is still on its way.
func (s *session) open(ctx context.Context, target string, h *holding) (Running, error) {
	n := s.node
	select {
	case n.opening <- struct{}{}:
		defer func() { <-n.opening }()
	case <-ctx.Done():
		return Running{}, ctx.Err()
	}
	revision, err := n.config.Store.Claim(ctx, target, n.config.Address, s.lease)
	if err != nil {
		return Running{}, err
	}
	if revision == 0 {
		return Running{}, errOwned
	}
	takeover, err := s.openedSinceStart(ctx, target)
	if err != nil {
		return Running{}, err
	}
	running, err := n.config.Open(ctx, Grant{target, uint64(revision), takeover, s.valid})
	if err != nil {
		if ctx.Err() == nil {
			n.noteFailure(target, h, err)
		}
		return Running{}, err
	}
	if !takeover {
		// Nothing is served before this, so doing a start's work twice loses nothing.
		ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
		defer cancel()
		if _, err := s.etcd.Put(ctx, openedArea+target, ""); err != nil {
			running.Close()
			return Running{}, err
		}
	}
	return running, nil
}

func (n *Node) noteFailure(target string, h *holding, err error) {
	repeated := false
	n.update(func() {
		repeated = h.failure != nil && h.failure.Error() == err.Error()
		h.failure = err
	})
	if !repeated {
		n.config.Log.Error("cannot open a target; trying on", "target", target, "error", err)
	}
}

func (s *session) openedSinceStart(ctx context.Context, target string) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	resp, err := s.etcd.Txn(ctx).Then(clientv3.OpGet(startedKey), clientv3.OpGet(openedArea+target)).Commit()
	if err != nil {
		return false, err
	}
	started := resp.Responses[0].GetResponseRange().Kvs
	opened := resp.Responses[1].GetResponseRange().Kvs
	return len(opened) > 0 && (len(started) == 0 || opened[0].ModRevision > started[0].ModRevision), nil
}
