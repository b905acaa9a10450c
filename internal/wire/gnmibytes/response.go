package gnmibytes

// NotificationOf returns the update of an encoded SubscribeResponse, if it has that and nothing else.
func NotificationOf(response []byte) ([]byte, bool) {
	rest := cursor(response)
	notification, ok := rest.bytes(responseUpdate)
	return notification, ok && len(rest) == 0
}

// IsSync reports whether an encoded SubscribeResponse begins with a sync_response.
func IsSync(response []byte) bool { return cursor(response).field() == responseSync }
