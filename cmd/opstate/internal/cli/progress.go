package cli

import (
	"context"
	"fmt"
	"time"
)

const (
	// quietStart keeps a command that ends quickly from showing any progress.
	quietStart   = time.Second
	pollInterval = 200 * time.Millisecond
	// logInterval spaces the lines where they can't overwrite each other.
	logInterval = 5 * time.Second
	eraseLine   = "\r\x1b[K"
)

// progress says on standard error what a long wait is for.
type progress struct {
	log         *printer
	start, next time.Time
	onScreen    string
}

func newProgress(log *printer) *progress {
	now := time.Now()
	return &progress{log: log, start: now, next: now.Add(quietStart)}
}

func (p *progress) show(targets []targetStatus) {
	if time.Now().Before(p.next) {
		return
	}
	var sum targetStatus
	away := 0
	for _, t := range targets {
		sum.InProgress += t.InProgress
		sum.Waiting += t.Waiting
		sum.Failed += t.Failed
		if !t.Reachable {
			away++
		}
	}
	text := fmt.Sprintf("%s: %s in progress, %s waiting, %s failed", time.Since(p.start).Round(time.Second),
		number(sum.InProgress), number(sum.Waiting), number(sum.Failed))
	if away > 0 {
		text += ", " + count(away, "target", "targets") + " unreachable"
	}
	p.say(text)
}

func (p *progress) say(text string) {
	if !p.log.terminal {
		p.log.line(plain, "%s", text)
		p.next = time.Now().Add(logInterval)
	} else if text != p.onScreen {
		fmt.Fprint(p.log.w, eraseLine, text)
		p.onScreen = text
	}
	p.log.w.Flush()
}

func (p *progress) clear() {
	if p.onScreen != "" {
		fmt.Fprint(p.log.w, eraseLine)
		p.log.w.Flush()
	}
}

// whileApplying shows the leaves that are left until apply returns.
func (s *session) whileApplying(ctx context.Context, apply func() error) error {
	bar := newProgress(s.log)
	defer bar.clear()
	done := make(chan error, 1)
	go func() { done <- apply() }()
	for pause := quietStart; ; pause = pollInterval {
		select {
		case err := <-done:
			return err
		case <-time.After(pause):
		}
		// Progress is a courtesy: a failure to read it is not the change's.
		poll, cancel := context.WithTimeout(ctx, time.Second)
		if fleet, err := s.fleet(poll); err == nil {
			bar.show(fleet.Targets)
		}
		cancel()
	}
}
