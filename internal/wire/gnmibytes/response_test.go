package gnmibytes

import (
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"
)

// FuzzNotificationOf holds the opening of a response equal to the protobuf library's.
func FuzzNotificationOf(f *testing.F) {
	update := &gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: &gnmi.Notification{Timestamp: 1}}}
	sync := &gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}}
	one, _ := proto.Marshal(update)
	both, _ := proto.MarshalOptions{}.MarshalAppend(one[:len(one):len(one)], sync)
	if _, ok := NotificationOf(one); !ok {
		f.Fatal("a plain update is left to the library")
	}
	for _, seed := range [][]byte{one, both, one[:1], one[:len(one)-1], nil} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		body, ok := NotificationOf(b)
		if !ok {
			return
		}
		var got gnmi.Notification
		var want gnmi.SubscribeResponse
		gotErr, wantErr := proto.Unmarshal(body, &got), proto.Unmarshal(b, &want)
		if (gotErr == nil) != (wantErr == nil) || gotErr == nil && !proto.Equal(&got, want.GetUpdate()) {
			t.Fatalf("%x gives %v, %v; the library gives %v, %v", b, &got, gotErr, &want, wantErr)
		}
	})
}

func TestIsSync(t *testing.T) {
	for response, want := range map[*gnmi.SubscribeResponse]bool{
		{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}}:     true,
		{Response: &gnmi.SubscribeResponse_Update{Update: &gnmi.Notification{}}}: false,
		{}: false,
	} {
		encoded, err := proto.Marshal(response)
		if got := IsSync(encoded); got != want || err != nil {
			t.Errorf("%v: got %t (error %v)", response, got, err)
		}
	}
}
