# Calls from R, with httr and jsonlite.
# Start `allocara serve --demo`, and set ALLOCARA_TOKEN to the token that it prints.

allocara <- function(path, body = NULL) {
  reply <- httr::RETRY(
    if (is.null(body)) "GET" else "POST",
    paste0(Sys.getenv("ALLOCARA_URL", "http://127.0.0.1:8000"), path),
    httr::add_headers(Authorization = paste("Bearer", Sys.getenv("ALLOCARA_TOKEN"))),
    httr::content_type_json(),
    # Without digits = NA, jsonlite rounds numbers to four decimals.
    body = if (!is.null(body)) jsonlite::toJSON(body, auto_unbox = TRUE, digits = NA),
    terminate_on = 400:499
  )
  result <- jsonlite::fromJSON(httr::content(reply, "text", encoding = "UTF-8"))
  if (httr::http_error(reply)) stop(result$detail)
  result
}

assigned <- allocara("/trials/demo/assign", list(participant_id = "R-1", factors = list(risk = "low")))
cat("R-1 gets", assigned$arm, "\n")
invisible(allocara("/trials/demo/responses", list(participant_id = "R-1", value = 112.5)))

result <- allocara("/trials/demo/estimate")
cat("Estimate", result$estimate, "with interval", result$confidence_interval, "\n")

participants <- allocara("/trials/demo/export")
print(table(participants$factors$risk, participants$arm))
