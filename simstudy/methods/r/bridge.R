# Serves one user's script to simstudy, with base R alone. exchange.py describes the bytes.
# Each line on standard input says that a request is in the file. The reply replaces it, and a token on standard output says so.
local(envir = new.env(parent = baseenv()), {
  arguments <- commandArgs(trailingOnly = TRUE)
  exchange <- arguments[[1]]
  token <- arguments[[2]]
  method <- NULL
  generator <- NULL

  read_texts <- function(from, count) {
    sizes <- readBin(from, "integer", count, size = 4, endian = "little")
    texts <- vapply(sizes, function(size) if (size < 0) NA_character_ else rawToChar(readBin(from, "raw", size)), "")
    Encoding(texts) <- "UTF-8"
    texts
  }

  read_value <- function(from) {
    header <- readBin(from, "integer", 4, size = 4, endian = "little")
    count <- header[[2]]
    value <- switch(header[[1]] + 1,
      NULL,
      readBin(from, "double", count, endian = "little") == 1,
      readBin(from, "double", count, endian = "little"),
      read_texts(from, count),
      read_list(from, count),
      structure(read_list(from, count), class = "data.frame", row.names = seq_len(header[[3]])),
      as_factor(read_list(from, count))
    )
    if (header[[3]] > 0 && !is.list(value)) dim(value) <- c(header[[3]], count / header[[3]])
    if (header[[4]]) names(value) <- read_texts(from, count)
    if (is.data.frame(value)) value[] <- lapply(value, function(column) replace(column, is.na(column), NA)) # not NaN
    value
  }

  read_list <- function(from, count) lapply(seq_len(count), function(item) read_value(from))

  as_factor <- function(parts) factor(parts[[1]], seq_along(parts[[2]]), parts[[2]], ordered = parts[[3]])

  write_texts <- function(texts, to) {
    bytes <- lapply(enc2utf8(texts), charToRaw)
    bytes[is.na(texts)] <- list(raw())
    writeBin(ifelse(is.na(texts), -1L, lengths(bytes)) + 0L, to, size = 4, endian = "little")
    writeBin(as.raw(unlist(bytes)), to)
  }

  write_value <- function(value, to) {
    if (is.factor(value)) value <- as.character(value)
    kind <- match(TRUE, c(is.null(value), is.logical(value), is.numeric(value), is.character(value), is.list(value))) - 1
    has_names <- is.list(value) && !is.null(names(value))
    writeBin(as.integer(c(kind, length(value), -1, has_names)), to, size = 4, endian = "little")
    if (kind %in% 1:2) writeBin(as.double(value), to, endian = "little")
    if (kind == 3) write_texts(as.vector(value), to)
    if (kind == 4) for (item in value) write_value(item, to)
    if (has_names) write_texts(names(value), to)
  }

  check_returned <- function(value) {
    is_table <- is.data.frame(value) || (is.list(value) && !is.object(value) && "variable" %in% names(value))
    is_vector <- function(part) {
      (is.null(part) || is.logical(part) || is.numeric(part) || is.character(part) || is.factor(part)) &&
        sum(dim(part) > 1) < 2
    }
    is_column <- function(part) is_vector(part) || (is.list(part) && all(vapply(part, is_vector, NA)))
    if (is_vector(value) || (is_table && all(vapply(value, is_column, NA)))) {
      return(value)
    }
    is_plain <- function(part) {
      if (is.list(part)) !is.object(part) && all(vapply(part, is_plain, NA)) else is_vector(part)
    }
    if (is.list(value) && !is_table && !is.null(names(value)) && !"selected" %in% names(value)) {
      for (name in intersect(names(value), c("p_values", "W"))) {
        if (is.matrix(value[[name]])) value[[name]] <- unname(split(value[[name]], col(value[[name]])))
      }
      if (is_plain(value)) {
        return(value)
      }
    }
    hint <- if (is.list(value) && "selected" %in% names(value)) " Return its $selected." else ""
    stop(
      "the function must return the indices of the variables that it selects, a logical vector, a data frame of ",
      "vectors with the columns variable and subgroup, or a list with p_values, W or estimates; not this ", class(value)[[1]], ".", hint,
      call. = FALSE
    )
  }

  find_function <- function(request, values) {
    defined <- Filter(function(name) is.function(globalenv()[[name]]), ls(globalenv()))
    wanted <- intersect(if (is.null(request$name)) c(request$stem, "method") else request$name, defined)
    if (length(wanted)) {
      return(globalenv()[[wanted[[1]]]])
    }
    if (is.null(request$name)) {
      candidates <- c(utils::tail(values, 1), if (length(defined) == 1) mget(defined, globalenv()), rev(values))
      found <- Find(is.function, candidates)
      if (!is.null(found)) {
        return(found)
      }
    }
    stop(
      "cannot find the function ", if (is.null(request$name)) "to call" else request$name, ". The script defines: ",
      if (length(defined)) toString(defined) else "none",
      call. = FALSE
    )
  }

  load_script <- function(request) {
    set.seed(0, kind = "Mersenne-Twister", normal.kind = "Inversion", sample.kind = "Rejection")
    values <- list()
    for (step in parse(request$script, encoding = "UTF-8", keep.source = FALSE)) {
      value <- eval(step, globalenv())
      values <- c(values, list(if (is.function(value)) value))
    }
    method <<- find_function(request, values)
    generator <<- RNGkind()
    installed <- Filter(function(name) nzchar(system.file(package = name)), request$packages)
    packages <- unique(c(loadedNamespaces(), installed))
    packages <- packages[!dir.exists(file.path(.Library, packages)) | vapply(packages, is_contributed, NA)]
    versions <- lapply(packages, function(name) format(utils::packageVersion(name)))
    names(versions) <- packages
    # A helper may call any package, so a checksum stands for the versions of all that are installed.
    everything <- utils::installed.packages(noCache = TRUE)[, c("Package", "Version")]
    bytes <- utf8ToInt(paste(sort(paste(everything[, 1], everything[, 2]), method = "radix"), collapse = " "))
    versions$library <- sprintf("%08x", as.integer(Reduce(function(sum, byte) (sum * 257 + byte) %% 2147483647, bytes, 0)))
    list(arguments = as.character(names(formals(method))), version = format(getRversion()), packages = versions)
  }

  is_contributed <- function(name) !identical(utils::packageDescription(name, fields = "Priority"), "base")

  as_dataset <- function(request) {
    data <- request$data
    colnames(data$x) <- request$x_names
    if (!is.null(data$knockoffs)) colnames(data$knockoffs) <- request$x_names
    colnames(data$z) <- request$z_names
    factors <- lapply(data$factors, function(own) structure(as.integer(own$codes), levels = own$levels, class = "factor"))
    data$factors <- structure(factors, class = "data.frame", row.names = seq_along(data$y))
    data$groups <- as.integer(data$groups)
    data
  }

  call_method <- function(request) {
    data <- if (is.null(request$x_names)) request$data else as_dataset(request)
    alpha <- request$alpha
    # R warns of its older generators each time that they are chosen.
    suppressWarnings(set.seed(request$seed, generator[[1]], generator[[2]], generator[[3]]))
    # As symbols, so that an error's call does not print the data. With names, or R would take an option `a` for `alpha`.
    given <- alist(data, alpha)
    parameters <- c(names(formals(method)), "...", "...")[1:2]
    names(given) <- ifelse(cumsum(parameters == "...") == 0, parameters, "")
    check_returned(do.call("method", c(given, request$options)))
  }

  describe <- function(condition) {
    call <- conditionCall(condition)
    place <- if (is.call(call) && is.name(call[[1]])) paste0("in ", as.character(call[[1]]), "(): ")
    paste0(place, conditionMessage(condition))
  }

  answer <- function(request) {
    warnings <- character()
    keep_warning <- function(warning) {
      if (getOption("warn") < 2) { # or else R makes it an error
        warnings <<- union(warnings, describe(warning))
        invokeRestart("muffleWarning")
      }
    }
    serve <- if (is.null(request$script)) call_method else load_script
    reply <- tryCatch(
      list(value = withCallingHandlers(serve(request), warning = keep_warning)),
      error = function(error) list(error = describe(error))
    )
    c(reply, list(warnings = warnings))
  }

  repeat {
    input <- file("stdin", "r") # for each request, since the script may close all connections
    line <- readLines(input, 1)
    close(input)
    if (!length(line)) break
    from <- file(exchange, "rb")
    request <- read_value(from)
    close(from)
    reply <- answer(request)
    to <- file(exchange, "r+b")
    write_value(reply, to)
    close(to)
    while (sink.number()) sink()
    cat("\n", token, "\n", sep = "")
    flush(stdout())
  }
})
