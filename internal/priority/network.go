package priority

import "os"

// networkPoll returns a function that waits until the runtime has looked at the
// network, which it does only when it has nothing to run. Calls must not overlap.
//
// A byte in a pipe wakes its reader by that same look, along with whoever waits for a request.
func networkPoll() (func(), error) {
	r, w, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	polled, one := make(chan struct{}), []byte{0}
	go func() {
		defer close(polled)
		for got := make([]byte, 1); ; polled <- struct{}{} {
			if _, err := r.Read(got); err != nil {
				return
			}
		}
	}()
	return func() {
		if _, err := w.Write(one); err == nil {
			<-polled
		}
	}, nil
}
