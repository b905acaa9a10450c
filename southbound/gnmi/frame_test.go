package gnmi

import (
	"testing"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"
)

// FuzzFrame holds the opening of a response equal to the protobuf library's.
func FuzzFrame(f *testing.F) {
	update := &pb.SubscribeResponse{Response: &pb.SubscribeResponse_Update{Update: &pb.Notification{Timestamp: 1}}}
	sync := &pb.SubscribeResponse{Response: &pb.SubscribeResponse_SyncResponse{SyncResponse: true}}
	one, _ := proto.Marshal(update)
	both, _ := proto.MarshalOptions{}.MarshalAppend(one[:len(one):len(one)], sync)
	if _, ok := frame(one).notification(); !ok {
		f.Fatal("a plain update is left to the library")
	}
	for _, seed := range [][]byte{one, both, one[:1], one[:len(one)-1], nil} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		body, ok := frame(b).notification()
		if !ok {
			return
		}
		var got pb.Notification
		var want pb.SubscribeResponse
		gotErr, wantErr := proto.Unmarshal(body, &got), proto.Unmarshal(b, &want)
		if (gotErr == nil) != (wantErr == nil) || gotErr == nil && !proto.Equal(&got, want.GetUpdate()) {
			t.Fatalf("%x gives %v, %v; the library gives %v, %v", b, &got, gotErr, &want, wantErr)
		}
	})
}
