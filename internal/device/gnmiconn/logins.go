package gnmiconn

import (
	"crypto/sha256"
	"fmt"
	"sync"
	"time"
)

// Devices lock an account after a few wrong passwords, so after maxRejections each further try waits loginPause.
const (
	maxRejections = 3
	loginPause    = 15 * time.Minute
)

// logins counts the rejections of one username and password in a row.
type logins struct {
	mu          sync.Mutex
	credentials [sha256.Size]byte
	rejections  int
	last        time.Time
	words       string // the device's, at the last
}

// use forgets the rejections of other credentials than these.
func (l *logins) use(username, password string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if digest := sha256.Sum256([]byte(username + "\x00" + password)); digest != l.credentials {
		l.credentials = digest
		l.rejections = 0
	}
}

func (l *logins) reject(words string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.rejections++
	l.last = time.Now()
	l.words = words
}

func (l *logins) reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.rejections = 0
}

// check returns why no call may be made now, or nil.
func (l *logins) check() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	next := l.last.Add(loginPause)
	if l.rejections < maxRejections || !time.Now().Before(next) {
		return nil
	}
	return fmt.Errorf("%s: %s; so as not to lock the account, the next try is at %s, or when the password changes, or on SIGHUP",
		loginRefusedText, l.words, next.UTC().Format("15:04:05 UTC"))
}
